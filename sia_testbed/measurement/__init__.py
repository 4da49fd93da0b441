"""Traffic through the emulated gateway, and the counts of what arrived.

It runs inside the namespaces, on top of `emulation`. The way in is `session.Session`, and what
comes out is a `Recording`. Its traffic sources are told nothing of the plan.
"""
