"""The four checks. Each takes the `Evidence`, and yields findings and the allowances it needed.

`steering`, `links`, `gateway` and `limits` each cover the run from its first second to its last.
`adapting` is the part of `gateway` that applies under --adapt.
"""
