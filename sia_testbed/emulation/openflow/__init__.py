"""The OpenFlow gateway: Open vSwitch's daemons, and the controller's process."""
