"""A gateway's own tests, with pytest. Use `sia_testbed.load("topology.py")` for a file."""

import sia_testbed


class Kiosk(sia_testbed.GatewayTopo):
    def build(self):
        self.addUplink("wifi", bw=5, cost=1)
        self.addUplink("lte", bw=10, cost=6, activation=2)
        self.addService("video", up=6, flows=6)


def test_little_goes_over_the_metered_link():
    plan = sia_testbed.solve(Kiosk())
    assert plan.status == "optimal"
    assert sum(share.mbit for share in plan.shares if share.link == "lte") <= 2


def test_the_plan_holds_on_real_packets():
    result = sia_testbed.run(Kiosk(), duration=3)
    assert result.passed, result.findings
