"""A pumping station has a cheap SIM with a data cap, and an alarm that must be quick.

The alarm needs the cellular link's short round trip. The cameras would like its price too, but the
cap has room for only one of them, and the rest go by satellite. `sia-testbed solve topology.py
--explain` says what each requirement costs.
"""

from sia_testbed import GatewayTopo


class Pumps(GatewayTopo):
    def build(self) -> None:
        self.addUplink("sim", up=5, down=10, cost=1, delay="25ms", quota="50 GB/month")
        self.addUplink("satellite", up=3, down=10, cost=4, delay="150ms", loss=0.5)
        self.addService("alarm", up="16kbit", flows=1, packet=100, max_rtt="150ms", max_loss=0.1)
        # They record for a fifth of the day, and only the cap cares about that.
        self.addService("cameras", up=2, flows=4, duty=0.2)
        self.addService("meters", up="80kbit", flows=4, packet=200, split=False)


topos = {"pumps": Pumps}
