"""When the bytes of a multipath service were in order, from its packets' headers.

What is sent again on another link must not count twice, so this does what a receiver does, by
RFC 8684. Start at `connections`.
"""
