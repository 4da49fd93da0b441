"""The method for topologies. Start at `gateway_method`."""
