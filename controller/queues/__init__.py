"""`--queues service`: each end shapes each link itself, with a queue for each service.

The queue then stands here, where services can be told apart, and not in the carrier's modem.
Start at `shaper`.
"""
