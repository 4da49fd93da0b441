"""Section IV of the paper: cost and splits against the number of services."""
