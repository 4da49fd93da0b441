"""The emulated gateway: real Mininet hosts, Open vSwitch bridges and shaped links.

It runs inside the namespaces, for `worker`, or in the process of `mn`, for `plugin`. The way in is
`network.Network`. It imports `boundary` and the stages before that.

    links/     the uplinks, which are the same under either gateway
    openflow/  the gateway as two bridges and a controller
    linux/     the gateway as a router that runs the export
"""
