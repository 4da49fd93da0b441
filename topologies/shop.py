"""A shop's backup splits over two lines, until each session on a line costs too much.

DSL is cheaper but too small for the whole backup. With an activation cost of 1 it pays to put half
there. With `--topo shop,activation=10` the second activation costs more than DSL saves, and the
backup stays whole on cable.
"""

from sia_testbed import GatewayTopo


class Shop(GatewayTopo):
    def build(self, activation: float = 1) -> None:
        self.addUplink("dsl", up=6, down=16, cost=1, activation=activation, delay="12ms")
        self.addUplink("cable", up=15, down=50, cost=2, activation=activation, delay="8ms")
        self.addService("backup", up=10, flows=10, protocol="tcp")
        self.addService("tills", up="300kbit", down="300kbit", flows=3, packet=300)
        self.addService("signage", down=6, flows=2)


topos = {"shop": Shop}
