"""What is said to the switches. `bridge` has their pipeline, and `flow_table` fills it."""
