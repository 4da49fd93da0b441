"""From a problem to a verified allocation, with a lower bound."""
