"""A shop's backup splits over two lines, until each session on a line costs too much.

DSL is cheaper but too small for the whole backup. With an activation cost of 1 it pays to put half
there. With `--topo shop,activation=10` the second activation costs more than DSL saves, and the
backup stays whole on cable.

It also has what `sia-testbed export` needs: `device`, `check` and `match`. The addresses are those
kept for documentation, so put in your own before you deploy it.
"""

from sia_testbed import GatewayTopo


class Shop(GatewayTopo):
    def build(self, activation: float = 1) -> None:
        both = {"activation": activation, "check": ["203.0.113.1", "198.51.100.1"]}
        self.addUplink("dsl", up=6, down=16, cost=1, delay="12ms", device="ppp0", **both)
        self.addUplink("cable", up=15, down=50, cost=2, delay="8ms", device="eth1", **both)
        server = {"dst": "203.0.113.20", "dport": 22}
        self.addService("backup", up=10, flows=10, protocol="tcp", match=server)
        tills = {"src": "192.168.1.32/28", "protocol": ["tcp", "udp"]}
        self.addService("tills", up="300kbit", down="300kbit", flows=3, packet=300, match=tills)
        self.addService("signage", down=6, flows=2, match={"src": "192.168.1.50"})


topos = {"shop": Shop}
