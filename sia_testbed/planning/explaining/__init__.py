"""Sentences about a plan, or about the lack of one. Nothing here changes a plan.

`infeasible` takes a problem that has none, `explain` a plan of SIA's, and `breaches` one of another
policy. The first two solve variants of the problem, such as without one of its `requirements`.
`failover` names the links on which a failure is noticed late, and `unlike_links` those between
which a multipath service's data waits long.
"""
