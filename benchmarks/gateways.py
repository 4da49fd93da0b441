"""Topologies for the benchmarks."""

import sys
from pathlib import Path

from sia_testbed import GatewayTopo


class Failover(GatewayTopo):
    """The cheap link fails at 2 s, and returns later."""

    def build(self, state: str = "down", back: float = 5) -> None:
        self.addUplink("wifi", bw=20, cost=1, activation=2, delay="5ms")
        self.addUplink("lte", bw=30, cost=6, activation=5, delay="25ms", framing=28)
        self.addService("video", up=10, flows=10)
        self.addService("sync", up=4, down=8, flows=4, protocol="tcp")
        self.at(2, "wifi", state=state)
        self.at(back, "wifi", state="up")


class Unequal(GatewayTopo):
    """A program's flows, of rates that differ tenfold, over three links."""

    def build(self, flows: int = 24, seed: int = 1, lifetime: float = 0) -> None:
        self.addUplink("fibre", bw=6.3, cost=1)
        self.addUplink("wifi", bw=4.2, cost=2, delay="5ms")
        self.addUplink("lte", bw=10, cost=6, delay="25ms")
        source = Path(__file__).with_name("unequal_flows.py")
        command = [sys.executable, source, "{server}", "{duration}", 12, flows, seed, lifetime]
        sink = [sys.executable, source, "listen"]
        self.addService("feeds", up=12, flows=flows, command=command, server=sink)


class Crowd(GatewayTopo):
    """Many services on four links. Every fifth is TCP, and every third goes down."""

    def build(self, services: int = 50, flows: int = 10, mbit: float = 100) -> None:
        links = (("fibre", 0.25, 1), ("wifi", 0.2, 2), ("lte", 0.2, 5), ("satellite", 0.6, 9))
        for name, part, cost in links:
            self.addUplink(name, bw=mbit * part, cost=cost, activation=cost / 2)
        sizes = [1 + n % 3 / 2 + n % 7 / 10 for n in range(services)]
        for n, size in enumerate(sizes):
            rate = {"up" if n % 3 else "down": round(mbit * size / sum(sizes), 2)}
            self.addService(f"s{n}", flows=flows, protocol="udp" if n % 5 else "tcp", **rate)


class Fast(GatewayTopo):
    def build(self, mbit: float = 1000) -> None:
        self.addUplink("one", bw=0.65 * mbit, cost=1)
        self.addUplink("other", bw=0.65 * mbit, cost=2)
        self.addService("bulk", up=mbit, flows=10, protocol="tcp")


topos = {"fast": Fast, "failover": Failover, "unequal": Unequal, "crowd": Crowd}
