"""A quota yields last: `gateway` holds the plan to that, and `limits` the bytes on the wire."""

import pytest

from sia_testbed.planning import quotas
from sia_testbed.planning.policies import least_excess
from sia_testbed.solver import greedy
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import LIMITS

SIM, CABLE, RADIO = range(3)
SITE = """
    self.addUplink("sim", bw=2, cost=1, quota="30 GB/month")
    self.addUplink("cable", bw=2, cost=2)
    self.addUplink("radio", bw=0.5, cost=2.1)
    self.addService("cameras", up=1, flows=5)
    self.at(1, "LINK", state="down")
"""


def one_more_on_the_sim(time, allocation):
    if time:
        allocation[[SIM, CABLE if allocation[CABLE].any() else RADIO], 0, 0] += 1, -1
    return allocation


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize(
    ("dead", "right", "words"),
    [
        ("radio", [0, 5, 0], "needlessly"),
        ("cable", [3, 0, 2], '"sim"'),
    ],
)
def test_a_quota_may_be_exceeded_only_as_far_as_it_must(dead, right, words, adapt):
    body = SITE.replace("LINK", dead)
    result = Site(body, adapt=adapt, duration=4).judged()
    assert result.passed
    assert result.phases[1].plan.allocation[:, 0, 0].tolist() == right
    result = Site(body, adapt=adapt, duration=4, replan=one_more_on_the_sim).judged()
    assert failed(result)["gateway"] == "fail"
    assert words in said(result)


def test_a_planner_that_forgets_the_quotas_does_not_fool_the_referee_that_shares_it(monkeypatch):
    def cheapest(gateway, problem, *_):
        return least_excess.Found(greedy.allocate(quotas.lifted(gateway, problem)), proven=True)

    monkeypatch.setattr(least_excess, "search", cheapest)
    result = Site(SITE.replace("LINK", "radio"), duration=4).judged()
    assert failed(result)["gateway"] == "fail"
    assert "needlessly" in said(result)


def test_to_keep_a_quota_is_no_reason_to_shed_after_a_failure():
    def nothing_on_the_sim(time, allocation):
        allocation[SIM] = 0
        return allocation

    result = Site(SITE.replace("LINK", "cable"), duration=4, replan=nothing_on_the_sim).judged()
    assert failed(result)["gateway"] == "fail"
    assert "0.4 Mbit/s" in said(result)


@pytest.mark.parametrize("since", [0, 1])
def test_what_intact_links_would_shed_excuses_no_excess(since):
    def all_served(time, allocation):
        allocation[SIM, 0, 0] = time >= since
        return allocation

    body = SITE.replace("LINK", "radio").replace("up=1,", 'up=2, links=["sim", "cable"],')
    assert "gateway" not in failed(Site(body, duration=4).judged())
    result = Site(body, duration=4, replan=all_served).judged()
    assert failed(result)["gateway"] == "fail"
    assert "needlessly" in said(result)


# A month of the meter is 33.5 GB on the wire, and of its replies as much again.
METER = """
    self.addUplink("sim", bw=2, quota="{} GB/month")
    self.addService("meter", up=0.1, flows=1, duty={})
"""


@pytest.mark.parametrize(
    ("gigabytes", "duty", "found"), [(40, 1, LIMITS), (80, 1, {}), (20, 0.5, LIMITS), (40, 0.5, {})]
)
def test_bytes_that_nobody_declared_count_towards_a_quota_by_their_duty(gigabytes, duty, found):
    def with_a_trailer(packets):
        packets["size"][packets["service"] == 0] *= 2

    body = METER.format(gigabytes, duty)
    assert Site(body).judged().passed
    result = Site(body, tamper=with_a_trailer).judged()
    assert (failed(result), "quota" in said(result)) == (found, bool(found))


@pytest.mark.parametrize(("dead", "verdict"), [("cable", "pass"), ("radio", "fail")])
def test_a_failure_lifts_a_quota_only_if_it_leaves_no_other_link(dead, verdict):
    def three_on_the_sim(time, allocation):
        if time:
            allocation[:, 0, 0] = (3, 0, 2) if dead == "cable" else (3, 2, 0)
        return allocation

    result = Site(SITE.replace("LINK", dead), 6, replan=three_on_the_sim).judged()
    assert failed(result).get("limits", "pass") == verdict
