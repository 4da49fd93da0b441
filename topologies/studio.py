"""A village studio sends one live stream, which is larger than either of its links.

Multipath TCP carries that one connection over both. The plan fills the DSL, and only the rest pays
for LTE. When the DSL fails, the stream goes on with as much as LTE has room for.
"""

from sia_testbed import GatewayTopo


class Studio(GatewayTopo):
    def build(self) -> None:
        self.addUplink("dsl", up=4, down=16, cost=1, delay="10ms")
        self.addUplink("lte", up=3, down=10, cost=5, delay="30ms", framing=28)
        self.addService("talkback", up="64kbit", down="64kbit", flows=1, packet=160, priority=1)
        self.addService("stream", up=5, protocol="tcp", multipath=True)

        self.at(5, "dsl", state="blackhole")


topos = {"studio": Studio}
