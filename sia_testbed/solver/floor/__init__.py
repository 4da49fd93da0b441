"""A bound and a plan for an instance of any shape and size. Start at `floor_method`.

Every instance that is not solved outright begins here, and one of many interfaces stays. Nothing
here lists subsets or needs an engine, so the work grows only as the problem's arrays do.
`dual_ascent` prices the capacities, and `rounding` makes a plan from the prices. `rebuilding` then
improves that `draft`, in `neighbourhoods` of a few interfaces. Both place services by `placing`.
`sharing_bound` may pass the relaxation's bound, where an interface holds only a service or two.
`rerouting` is the one exception: linear programs, for the second core.
"""
