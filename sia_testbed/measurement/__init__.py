"""Traffic through the emulated gateway, and the counts of what arrived."""
