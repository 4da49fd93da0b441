"""A bound and a plan for an instance of any shape and size. Start at `floor_method`.

Every instance that is not solved outright begins here, and one of many interfaces stays. The
largest gateways borrow it too. Nothing here lists subsets, so the work grows only as the problem's
arrays do. `dual_ascent` prices the capacities, starting at `first_prices`, and `rounding` makes a
plan from the prices. `rebuilding` then improves that `draft`, in `neighbourhoods` of a few
interfaces. Both place services by `placing`. `sharing_bound` may pass the relaxation's bound, where
an interface holds only a service or two. Only `rerouting` needs an engine, for its linear programs.
"""
