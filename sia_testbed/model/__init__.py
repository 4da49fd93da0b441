"""The SIA problem, and the exact check of an allocation."""
