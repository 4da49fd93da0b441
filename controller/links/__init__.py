"""What the gateway finds out about its links. Start at `probing`.

The gateway and the concentrator past the links are two `end`s, each with a clock of its own. All
that one knows of the other has come in a `probe`, through a link's queue like any packet.

    inbound, silence, patience, quality  what an end sees arrive on a link
    outbound, reports                    what it sends, and what the other end says of that
    health, mailbox                      what the gateway concludes, and when the far end knows

`estimating/` has the rest of --adapt.
"""
