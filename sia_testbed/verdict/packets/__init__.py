"""What the packets show, before any check. Every figure is of the packets that were *sent* in its
time, whenever they arrived.

    rows         the fates, and ways to look at a table of packets
    wires        a link in one direction, and the fates that it deals
    streams      a service in one direction, and the fates that the gateway deals
    outages      the one definition of an outage, and so of a recovery
    round_trips  by a service's own packets
"""
