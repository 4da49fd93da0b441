"""What the packets show, before any check. Every figure is of the packets that were *sent* in its
time, whenever they arrived.

    rows         the fates, and ways to look at a table of packets
    wires        a link in one direction, and why a packet is missing within it
    fates        why one is missing anywhere else
    streams      a service in one direction
    outages      the one definition of an outage, and so of a recovery
    round_trips  by a service's own packets
"""
