"""A farm's cameras outgrow its Wi-Fi, so they must split onto LTE.

The plan fills the cheap Wi-Fi with camera flows and sends only the rest over LTE. Run it with
`sia-testbed run topology.py`. A bare number is Mbit/s, and `cost` is per Mbit/s carried.
"""

from sia_testbed import GatewayTopo


class Farm(GatewayTopo):
    def build(self) -> None:
        self.addUplink("wifi", up=20, down=20, cost=1, activation=2, delay="5ms")
        self.addUplink("lte", up=10, down=30, cost=6, activation=10, delay="35ms", framing=28)
        self.addUplink("lpwan", up="250kbit", down="250kbit", cost=0.5, activation=1, pps=200)
        self.addService("camera", up=24, flows=12, packet=1200)
        self.addService("telemetry", up="100kbit", flows=2, packet=100)
        self.addService("updates", down=8, flows=4, protocol="tcp")


topos = {"farm": Farm}
