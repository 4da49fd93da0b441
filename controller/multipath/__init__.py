"""Multipath TCP: each connection has a subflow on every link of its service's shares.

The kernel chooses what to send on which, and the service's queues hold each to its share. Start at
`subflows`.
"""
