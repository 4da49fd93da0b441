"""Multipath TCP: each connection has a subflow on every link of its service's shares.

Its first subflow is placed as any flow is. Each further one comes from an address of the near host
that stands for one link, so a standing rule keeps it there from its first packet. The kernel
chooses what to send on which, and the service's queues hold each to its share.

Start at `paths`. `wanted`, `swings` and `connection` decide, and `host` tells the kernel.
"""
