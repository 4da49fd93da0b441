"""A plan as a real router's configuration. Nothing here applies anything.

The way in is `standby.Standby`, the plans for every failure, which `nftables` and `mwan3` turn into
files. It imports `planning` and the stages before that.
"""
