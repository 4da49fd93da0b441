"""The method for the paper's instances. Start at `instance_method`.

Each kind of demand has a resource to itself and comes in small units, so the amounts are easy once
each service's interfaces are chosen. With `few_interfaces` all those choices can be listed
(`subsets`), priced (`column_generation`) and thinned (`regret`), which gives the tightest bounds.
With `many_interfaces` they cannot, and the work falls to `floor/`.
"""
