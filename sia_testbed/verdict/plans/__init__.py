"""The plans. `account` has the gateway's own word on them, to which `steering` holds the packets.
The `referee` says whether they were right, and `hindsight` has the yardstick for --adapt."""
