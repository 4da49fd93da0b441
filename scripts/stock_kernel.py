"""The gateways of scripts/check-stock-kernel. They are slow enough for an emulated processor."""

import tempfile
from pathlib import Path

from sia_testbed import GatewayTopo


class Halved(GatewayTopo):
    def build(self) -> None:
        self.addUplink("only", bw=1, delay="20ms")
        self.addService("video", up=0.8, flows=8, packet=1000)
        self.at(4, "only", derate=0.5)


class Throttled(GatewayTopo):
    """No flow fits the throttled link, so only a train of padding can find that it is back."""

    def build(self) -> None:
        self.addUplink("sim", bw=2, delay="20ms", derate=0.1)
        self.addUplink("dsl", bw=2, cost=5, delay="20ms")
        self.addService("video", up=0.5, flows=1, packet=1000)
        self.at(7, "sim", derate=1)


class Traced(GatewayTopo):
    """The radio stops for 6 s, and its probes must show that."""

    def build(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            trace = Path(folder, "radio.csv")
            trace.write_text("seconds,Mbit/s\n0,1\n4,0\n10,1\n30,1\n")
            self.addUplink("radio", bw=1, delay="20ms", up_trace=trace)
        self.addUplink("lte", bw=1, cost=5, delay="30ms")
        self.addService("camera", up=0.3, flows=2, packet=1000)


class Greedy(GatewayTopo):
    """Meters hold the upload to its rate, or queues lend it the rest."""

    def build(self) -> None:
        self.addUplink("dsl", bw=0.8, delay="20ms", buffer="200kB")
        self.addService("calls", up="32kbit", flows=1, packet=200)
        self.addService(
            "upload",
            up=0.4,
            flows=1,
            protocol="tcp",
            server="iperf -s",
            command="iperf -c $SIA_SERVER -t 999",
        )


class Bonded(GatewayTopo):
    """One connection over both links. Linux 6.1 deals in turns of 64 kB, so no share is small."""

    def build(self, kind: str = "download") -> None:
        self.addUplink("dsl", bw=1.2, delay="15ms")
        self.addUplink("lte", bw=2.4, cost=5, delay="30ms")
        program = {"server": "iperf -s", "command": "iperf -c $SIA_SERVER -t 999"}
        options = {"up": 2, **program} if kind == "program" else {"down": 2}
        self.addService("stream", protocol="tcp", multipath=True, **options)
        if kind == "outage":
            self.at(8, "dsl", state="blackhole")
        if kind == "growth":
            self.at(8, "dsl", bw=2.4)
        if kind == "return":  # the LTE's subflow is retired, and later a new one is needed there
            self.at(5, "dsl", bw=2.4)
            self.at(10, "dsl", bw=1.2)


topos = {
    "halved": Halved,
    "throttled": Throttled,
    "traced": Traced,
    "greedy": Greedy,
    "bonded": Bonded,
}
