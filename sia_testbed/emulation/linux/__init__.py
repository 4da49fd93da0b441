"""`--gateway linux`: a router at each end of the uplinks, and the export on the near one."""
