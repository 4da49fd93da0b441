"""A ferry loses the harbour's Wi-Fi, then LTE, and finds both again.

The gateway notices each failure by itself. On satellite alone it sheds passenger flows to keep
navigation and cameras whole, and it goes back to the cheap links when they return.
"""

from sia_testbed import GatewayTopo


class Ferry(GatewayTopo):
    def build(self) -> None:
        self.addUplink("harbour", bw=20, cost=1, activation=1, delay="3ms")
        self.addUplink("lte", bw=12, cost=5, activation=4, delay="25ms", framing=28)
        self.addUplink("satellite", bw=6, cost=20, activation=10, delay="30ms", jitter="2ms")
        self.addService("navigation", up="500kbit", flows=2, packet=250, priority=2)
        self.addService("cameras", up=3, flows=3, protocol="tcp", priority=1)
        self.addService("passengers", down=10, flows=10)

        self.at(3, "harbour", state="down")
        self.at(6, "lte", state="blackhole")
        self.at(9, "lte", state="up")
        self.at(9, "harbour", state="up")


topos = {"ferry": Ferry}
