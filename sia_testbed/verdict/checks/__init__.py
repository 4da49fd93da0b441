"""The four checks. Each takes the `Evidence`, and yields findings and the allowances it needed.

`steering`, `links`, `gateway` and `limits` each cover the run from its first second to its last.
`shares` holds each phase's delivered rates to their prediction, and charges a miss to the check
whose step lost the packets. `adapting` is the part of `gateway` that applies under --adapt.
"""
