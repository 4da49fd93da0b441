"""A bound and a plan for an instance of any shape and size."""
