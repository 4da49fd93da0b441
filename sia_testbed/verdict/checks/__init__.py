"""The four checks. Each holds one stage to its own measured input, and yields findings.

    steering  with `queues` and `multipath`
    links
    gateway   with `failover` and `adapting`
    limits    with `starvation` and `quotas`

`shares` is the comparison from end to end, and `taps` asks whether the evidence is whole.
"""
