"""A multipath service is planned in hundredths of a flow."""

import numpy as np

from sia_testbed import GatewayTopo, solve
from sia_testbed.model.network import tcp_parts
from tests.helpers import gateway


class Upload(GatewayTopo):
    def build(self, **options):
        self.addUplink("dsl", bw=8, cost=1, delay="10ms")
        self.addUplink("lte", bw=6, cost=5, delay="30ms")
        self.addService("upload", up=10, protocol="tcp", multipath=True, **options)


def test_one_connection_fills_the_cheap_link_with_its_headers_counted():
    # 1,420 bytes of payload take 1,514 on the wire, so 8 Mbit/s hold 7.503.
    plan = solve(Upload())
    assert [(s.link, s.flows, s.mbit) for s in plan.shares] == [
        ("dsl", 0.75, 7.5),
        ("lte", 0.25, 2.5),
    ]
    assert (plan.status, plan.cost) == ("optimal", 20)


def test_loss_holds_a_subflow_back_as_it_does_a_flow_of_that_rate():
    found = gateway("""
        self.addUplink("radio", bw=20, loss=1, delay="20ms")
        self.addService("spread", up=10, protocol="tcp", multipath=True)
        self.addService("plain", up=10, protocol="tcp", flows=4, packet=1420)
    """)
    quarter = tcp_parts(found, np.array([[[25, 0], [1, 0]]]))[0, :, 0]
    whole = tcp_parts(found)[0, :, 0]
    assert whole[0] < quarter[0] == quarter[1] == whole[1] < 1
