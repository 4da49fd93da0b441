"""Users' files, checked at the door and frozen.

The way in is `loader.read_topology`, and what comes out is a `gateway.Gateway`. This is the first
stage, so it imports no other.
"""
