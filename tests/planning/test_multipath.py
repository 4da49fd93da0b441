"""A multipath service is planned in hundredths of a flow."""

from sia_testbed import GatewayTopo, solve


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
