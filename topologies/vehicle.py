"""A van drives through town on two cellular links, with a satellite in reserve.

The two traces are generated, not recorded: each link fades in turn. As it stands the gateway keeps
to its first plan, and loses video in each fade. With `sia-testbed run topology.py --adapt` it
measures the links, and moves the video out of the way.
"""

from sia_testbed import GatewayTopo


class Vehicle(GatewayTopo):
    def build(self) -> None:
        self.addUplink("cell-a", up_trace="vehicle-a.csv", down=20, cost=1, delay="20ms")
        self.addUplink("cell-b", up_trace="vehicle-b.csv", down=15, cost=2, delay="30ms")
        self.addUplink("satellite", up=9, down=30, cost=6, activation=1, delay="40ms")
        self.addService("position", up="100kbit", flows=1, packet=200, priority=2)
        self.addService("video", up=8, flows=16, priority=1)
        self.addService("maps", down=2, flows=2, protocol="tcp")


topos = {"vehicle": Vehicle}
