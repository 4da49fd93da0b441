"""What the gateway finds out about its links. Start at `probing`."""
