"""A rural clinic has a dozen services on four links, and filling them by price is not enough.

The cheap links are small, and the cheapest wraps every packet in a tunnel. Whoever fills them in
order wastes them on small packets and on sessions that cost more than they save. Run
`sia-testbed compare topology.py` to see SIA beside `cheapest`.
"""

from sia_testbed import GatewayTopo


class Clinic(GatewayTopo):
    def build(self) -> None:
        self.addUplink("mesh", up=4, down=4, cost=1, activation=0.5, delay="6ms", framing=60)
        self.addUplink("dsl", up=2, down=9, cost=2, activation=1.5, delay="12ms", framing=8)
        self.addUplink("lte", up=8, down=12, cost=6, activation=0.5, delay="25ms", framing=28)
        self.addUplink("satellite", up=4, down=20, cost=12, activation=2, delay="30ms")

        self.addService("phones", up=0.5, down=0.5, flows=5, packet=160, priority=2)
        self.addService("monitors", up=0.4, flows=4, packet=80, priority=2)
        self.addService("fridges", up="64kbit", flows=4, packet=100, priority=2)
        self.addService("ambulance", up="96kbit", flows=2, packet=120, priority=2)
        self.addService("consults", up=2.4, down=2.4, flows=2, priority=1)
        self.addService("records", down=1, flows=4, protocol="tcp", priority=1)
        self.addService("scans", up=3, flows=2, protocol="tcp", priority=1)
        self.addService("cameras", up=1.8, flows=3, packet=1400)
        self.addService("backup", up=1, flows=1, protocol="tcp")
        self.addService("updates", down=3, flows=2, protocol="tcp")
        self.addService("training", down=2, flows=1, packet=1400)
        self.addService("guests", down=4, flows=8, protocol="tcp")


topos = {"clinic": Clinic}
