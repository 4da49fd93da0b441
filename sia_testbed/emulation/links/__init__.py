"""The uplinks. `wiring` builds a `wire` for each direction of each, and changes them."""
