"""The OpenFlow 1.3 controller. It knows a rule plan, and nothing of sia_testbed."""
