"""Who chooses the shares. Every gateway comes here once for each plan.

`optimum` is SIA, and the only policy that calls the solver; `least_excess` is its step for quotas
that must yield. `rivals` are the rules of thumb of today's routers. `plan_file` and `user_policy`
take a user's choice, which `given_shares` checks.
"""
