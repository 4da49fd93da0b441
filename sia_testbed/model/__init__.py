"""The SIA problem, and the exact check of an allocation.

A `problem.Problem` comes from a gateway (`network`) or from an instance file (`instance`), and
`exact` has the last word on any allocation. It imports only `description`.
"""
