"""The emulated gateway: real Mininet hosts, Open vSwitch bridges and shaped links.

It runs inside the namespaces, for `worker`, or in the process of `mn`, for `plugin`. The way in is
`network.Network`. It imports `boundary` and the stages before that.
"""
