"""From a description to a plan, and from a plan to the controller's rules."""
