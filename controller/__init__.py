"""The OpenFlow 1.3 controller. It knows a rule plan, and nothing of sia_testbed.

Start at `steering.Steering`, to which `app` hands every event.

    links/      whether each link works, and what it carries
    queues/     a queue for each service on each link
    placement/  which link each flow takes
    multipath/  which links each Multipath TCP connection has subflows on
    openflow/   the rules, groups and meters that make it so
"""
