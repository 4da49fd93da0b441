"""Traffic through the emulated gateway, and the counts of what arrived.

It runs inside the namespaces, on top of `emulation`. The way in is `session.Session`, and what
comes out is a `Recording`. `sources` make the traffic, `counting` reads what became of it, and the
two kinds of ping time it.
"""
