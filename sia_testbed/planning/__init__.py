"""From a gateway to a plan, and from a plan to the rules that steer by it.

The way in is `planner.Planner`, which asks one of the `policies/` and has `explaining/` put the
outcome in words. `live/` plans again during a run, and `rules/` writes a plan for the controller.
`quotas` says when a plan may exceed one. It imports `solver` and the stages before that, and
touches no network.
"""
