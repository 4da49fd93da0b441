"""A weather buoy fills its slow radio first, and sends the rest by satellite.

The rates are low, so this one runs anywhere: on a slow VM, or under software emulation.
"""

from sia_testbed import GatewayTopo


class Buoy(GatewayTopo):
    def build(self) -> None:
        self.addUplink("radio", bw="128kbit", cost=1, activation=0.1, delay="20ms", framing=8)
        self.addUplink("satellite", bw="512kbit", cost=40, activation=0.5, delay="150ms")
        self.addService("waves", up="200kbit", flows=4, packet=500)
        self.addService("forecast", down="64kbit", flows=1, protocol="tcp", packet=500)


topos = {"buoy": Buoy}
