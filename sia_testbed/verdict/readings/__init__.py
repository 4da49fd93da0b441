"""What was observed: the counters as rates and losses, the pings, and the machine's own state.

`account` is apart from the rest. It is the gateway's word, which may explain but never excuses.
"""
