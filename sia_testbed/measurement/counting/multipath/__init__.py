"""What came in order of each multipath service, from its packets' headers. Start at `reader`.

A counter in the kernel cannot tell: what is sent again on another link would count twice. So this
does what a receiver does, by RFC 8684. Only `reader` touches the network.
"""
