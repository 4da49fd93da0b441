"""What the kernel counts of the links, their queues and the machine. The way in is `counters`."""
