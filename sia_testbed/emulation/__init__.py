"""The emulated gateway: real Mininet hosts, Open vSwitch bridges and shaped links."""
