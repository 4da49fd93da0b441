"""Traffic through the emulated gateway, and what became of each packet.

It runs inside the namespaces, on top of `emulation`. The way in is `session.Session`, and what
comes out is a `Recording`. `sources` make the traffic, `taps` follow it, `pings` time idle links,
and `machine` notes whether the machine kept up.
"""
