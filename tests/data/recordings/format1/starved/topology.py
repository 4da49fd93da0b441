"""Recorded with --duration 4."""

from sia_testbed import GatewayTopo


class Site(GatewayTopo):
    def build(self):
        self.addUplink("dsl", bw=1, cost=1, delay="10ms")
        self.addUplink("lte", bw=2, cost=4, delay="25ms")
        self.addService("cameras", up=0.5, flows=2)
        self.addService("alarm", up=0.05, flows=1, packet=200, priority=1, links="lte")
        self.at(1.5, "lte", state="down")
