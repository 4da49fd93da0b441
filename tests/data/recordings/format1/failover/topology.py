"""Recorded with --duration 5."""

from sia_testbed import GatewayTopo


class Site(GatewayTopo):
    def build(self):
        self.addUplink("dsl", bw=0.6, cost=1, delay="10ms")
        self.addUplink("lte", bw=2, cost=4, delay="25ms")
        self.addService("cameras", up=0.75, flows=3)
        self.at(2, "dsl", state="blackhole")
