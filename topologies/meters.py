"""A substation's meter readings are so small that their headers change the plan.

The readings are 1.5 Mbit/s and the cheap radio carries 2, so it looks as if they fit. But each
60-byte reading takes 120 bytes of the radio, and four of the ten flows must go by LTE.
With `--topo meters,packet=1200` the same data comes in batches, and all of it fits.
"""

from sia_testbed import GatewayTopo


class Meters(GatewayTopo):
    def build(self, packet: int = 60) -> None:
        self.addUplink("radio", bw=2, cost=1, activation=1, framing=18)
        self.addUplink("lte", up=5, down=15, cost=8, activation=2, delay="30ms", framing=28)
        self.addService("readings", up=1.5, flows=10, packet=packet)
        self.addService("firmware", down=1, flows=2, protocol="tcp")


topos = {"meters": Meters}
