"""The method for topologies. Start at `gateway_method`.

Their unit is a whole flow, which takes several resources of a link at once. So links fill like
bins, and what makes a plan dear is the room that no flow fits. A service has few flows and few
links, so its ways to lie can be listed (`menus`), and a search can pick among them (`packing`):
over all links (`whole_search`), or over a few (`repacking`). The engines get the `flow_model`.
Its relaxation gives the `first_plans`, which for the largest gateways come `by_the_floor`. Where
those do not fit, `unloading` makes them.
"""
