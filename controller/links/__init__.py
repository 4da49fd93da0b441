"""What the gateway finds out about its links. Start at `probing`.

The gateway and the concentrator past the links are two `end`s, each with a clock of its own. All
that one knows of the other has come in a `probe`, through a link's queue like any packet.

    inbound, silence, quality   what an end sees arrive on a link
    outbound, capacity, surges  what it makes of the other end's reports on what it sent
    health, estimates           what the gateway concludes from both
"""
