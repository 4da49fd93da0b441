"""Example topologies; `sia-testbed init NAME` copies one."""
