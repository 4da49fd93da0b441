"""With --adapt the gateway is held to what its policy would do, knowing the real links."""

import pytest

from tests.verdict.site import Site, failed, said
from tests.verdict.sites import (
    ALARM,
    GATEWAY,
    LTE,
    OUTAGE,
    SMALL,
    VIDEO,
    WIFI,
    traced,
    with_options,
)

WEAK = SMALL + 'self.at(2, "wifi", derate=0.3); self.at(8, "wifi", derate=1)'
FADE = [(0, 1.15), (2, 0.345), (8, 1.15), (24, 1.15)]
SOUND = (2.8, WIFI, 0.345), (10, WIFI, None)


@pytest.fixture(params=["derate", "trace"])
def site(request):
    body = WEAK if request.param == "derate" else traced(FADE)
    return lambda **options: Site(body, duration=21, adapt=True, **options).judged()


def test_a_gateway_that_follows_its_links_passes(site):
    assert site(estimates=SOUND).passed
    assert site(estimates=[(3.8, WIFI, 0.3), (15.5, WIFI, None)]).passed


@pytest.mark.parametrize(
    ("estimates", "words"),
    [
        ((), "90%"),
        ([(6.5, WIFI, 0.345), (10, WIFI, None)], "90%"),
        ([(2.8, WIFI, 0.001), (2.8, LTE, 0.001)], "delivered"),
        ([(2.8, WIFI, 0.345)], "125%"),
    ],
    ids=["never", "late", "nothing at all", "never back"],
)
def test_one_that_does_not_fails_whatever_it_estimated(site, estimates, words):
    result = site(estimates=estimates)
    assert failed(result)["gateway"] == "fail"
    assert words in said(result)


def test_the_top_priority_may_not_be_what_it_gives_up(site):
    def without_the_alarm(time, allocation):
        allocation[:, ALARM] *= not 2 < time < 9
        return allocation

    result = site(estimates=SOUND, replan=without_the_alarm)
    assert (failed(result)["gateway"], '"alarm"' in said(result)) == ("fail", True)


@pytest.mark.parametrize(
    ("estimates", "stolen", "verdict"),
    [
        (SOUND[:1], 0.8, "inconclusive"),
        (SOUND[:1], 0.4, "fail"),
    ],
    ids=["too dear", "too dear on a calmer machine"],
)
def test_only_a_hypervisor_that_takes_a_quarter_may_have_misled_it(estimates, stolen, verdict):
    result = Site(WEAK, duration=21, adapt=True, estimates=estimates, stolen=stolen).judged()
    assert result.verdict == verdict


@pytest.mark.parametrize(
    ("body", "estimates", "busy", "verdict"),
    [
        (SMALL, [(4, WIFI, 0.3)], 0.97, "inconclusive"),
        (SMALL, [(4, WIFI, 0.3)], 0.5, "fail"),
        (WEAK, SOUND[:1], 0.97, "fail"),
        (WEAK, [(2.8, WIFI, 0.2)], 0.97, "inconclusive"),
        (WEAK, [(1, LTE, None, 0.04), SOUND[0]], 0.97, "inconclusive"),
        (WEAK, [(1, LTE, None, 0.04), SOUND[0]], 0.5, "fail"),
        (WEAK, [(*SOUND[0], 0.04)], 0.97, "fail"),
    ],
    ids=[
        "a steady link seems slow",
        "and the cores have time",
        "it never finds a link's recovery",
        "a weak link seems weaker than it ever was",
        "a steady link seems long",
        "and the cores have time again",
        "a weak link seems long",
    ],
)
def test_busy_cores_excuse_only_a_gateway_that_they_misled(body, estimates, busy, verdict):
    result = Site(body, duration=21, adapt=True, estimates=estimates, busy=busy).judged()
    assert failed(result) == {"gateway": verdict}


@pytest.mark.parametrize(
    ("guesses", "busy", "dear_from", "verdict"),
    [
        (2, 0.97, 3, "inconclusive"),
        (2, 0.5, 3, "fail"),
        (0, 0.97, 3, "fail"),
        (2, 0.97, 26, "fail"),
    ],
    ids=["it remembers", "the cores had time", "it never guessed wrong", "that is long ago"],
)
def test_wrong_guesses_on_busy_cores_excuse_a_cost_while_they_are_remembered(
    guesses, busy, dear_from, verdict
):
    def top_priority_on_lte(time, service, flow, link):
        return LTE if service == ALARM and time > dear_from else link

    body = SMALL.replace("up=1.5", "up=0.6").replace("up=0.04", "up=0.1")
    estimates = [(1, WIFI, 1), (1.5, WIFI, None), (2.5, WIFI, 1), (3, WIFI, None)][: 2 * guesses]
    options = {"estimates": estimates, "busy": busy, "steer": top_priority_on_lte}
    result = Site(body, duration=dear_from + 8, adapt=True, **options).judged()
    assert failed(result)["gateway"] == verdict
    assert "paid" in said(result)


def test_a_false_alarm_fails_it_too(site):
    assert failed(site(estimates=SOUND, alarms=[(WIFI, 18, 18.5)])) == GATEWAY


def test_the_run_lasts_until_a_link_that_got_better_is_due_back():
    assert Site(WEAK, adapt=True, estimates=SOUND[:1]).judged().verdict == "fail"


def test_a_full_queue_is_excused_only_until_the_gateway_should_have_noticed():
    """It loses 7% here, which its goal for delivery alone would let pass."""
    body = SMALL + 'self.at(1, "wifi", derate=0.84)'
    assert Site(body, adapt=True, estimates=[(2.5, WIFI, 0.96)]).judged().passed
    assert failed(Site(body, adapt=True).judged()) == GATEWAY


def test_a_small_service_may_not_be_shed_where_there_is_room():
    def without_the_alarm(time, allocation):
        allocation[:, ALARM] *= time < 2
        return allocation

    body = SMALL.replace(", priority=1", "") + 'self.at(2, "wifi", bw=3)'
    result = Site(body, adapt=True, replan=without_the_alarm).judged()
    assert (failed(result)["gateway"], '"alarm"' in said(result)) == ("fail", True)


@pytest.mark.parametrize(("calls", "found"), [(2, {}), (1, GATEWAY)])
def test_a_small_service_may_be_shed_only_for_more_of_a_higher_priority(calls, found):
    """The link has room for both calls. At 80% it would have room for one, and the meter."""
    body = """
        self.addUplink("radio", bw=1.06)
        self.addService("calls", up=1, flows=2, priority=1)
        self.addService("meter", up=0.04, flows=1, packet=200)
        self.at(0.5, "radio", derate=0.999)
    """

    def without_the_meter(time, allocation):
        allocation[0, :, 0] = calls, 0
        return allocation

    assert failed(Site(body, 8, adapt=True, shed=True, replan=without_the_meter).judged()) == found


def test_a_service_that_starts_may_take_the_dear_link_only_until_its_plan_is_due():
    body = SMALL.replace("bw=1.15", "bw=2") + 'self.at(2, "video", state="start")'

    def judged(**options):
        def steer(time, j, flow, link):
            return LTE if j == VIDEO and time < 3.2 else link

        return Site(body, 9, adapt=True, solving=1.2, steer=steer, **options).judged()

    assert judged().passed
    assert "125%" in said(judged(replan=video_on_lte(2, 99)))


def test_a_link_is_due_back_however_little_it_saves():
    body = OUTAGE.replace("cost=6", "cost=1.1")
    assert Site(body, adapt=True).judged().passed
    result = Site(body, adapt=True, hold=99).judged()
    assert (failed(result), "still held out" in result.findings[0]) == (GATEWAY, True)


def test_tcp_may_dip_when_it_is_moved_to_a_long_link_but_not_stay_down():
    body = with_options("video", 'protocol="tcp", packet=1200', OUTAGE.replace("10ms", "300ms"))

    def judged(until):
        def sends(time, service):
            return 0.3 if service == VIDEO and 9.5 < time < until else 1

        trial = (5.4, WIFI, 0.3), (9.4, WIFI, None)
        return Site(body, 20, adapt=True, estimates=trial, sends=sends).judged()

    assert "gateway" not in failed(judged(11))
    assert failed(judged(20))["gateway"] == "fail"


def video_on_lte(start, end):
    def replan(time, allocation):
        if start < time < end:
            allocation[:, VIDEO, 0] = 0, 6
        return allocation

    return replan


def test_the_top_priority_may_keep_off_a_link_only_if_that_really_dropped_twice():
    def judged(*drops):
        body = with_options("video", "priority=2")
        for time in drops:
            body += f'self.at({time}, "wifi", derate=0.3); self.at({time + 1}, "wifi", derate=1)\n'
        estimates = (2.5, WIFI, 0.345), (7, WIFI, None)
        site = Site(body, duration=21, adapt=True, estimates=estimates, replan=video_on_lte(2, 99))
        return site.judged()

    assert judged(2, 5).passed
    once = judged(2)
    assert (failed(once), "125%" in said(once)) == (GATEWAY, True)


def test_what_a_careful_plan_would_shed_may_go_by_the_dear_link_until_the_cheap_one_is_due_back():
    body = WEAK.replace("(8,", "(3,")
    body += '; self.at(1.5, "lte", derate=0.1); self.at(2.5, "lte", derate=1)'

    def judged(*back):
        return Site(body, duration=17, adapt=True, estimates=[SOUND[0], *back]).judged()

    assert judged((10, WIFI, None)).passed
    assert failed(judged()) == GATEWAY


def test_tcp_may_time_out_after_a_long_wait_in_a_queue_but_not_stay_down():
    body = with_options("video", 'protocol="tcp", packet=1200')
    body += 'self.at(2, "wifi", derate=0.05)'

    def judged(until):
        def sends(time, service):
            return 0.1 if service == VIDEO and 3 < time < until else 1

        site = Site(body, duration=16, adapt=True, estimates=[(3.5, WIFI, 0.05)], sends=sends)
        return site.judged()

    assert "gateway" not in failed(judged(7))
    assert failed(judged(16))["gateway"] == "fail"


def test_it_need_not_lose_less_than_its_policy_would_but_may_not_lose_more():
    body = SMALL.replace("bw=1.15", "bw=2")
    body += 'self.at(0.5, "wifi", derate=0.3); self.at(4, "wifi", derate=1, loss=20)'

    def judged(**options):
        estimates = (1, WIFI, 0.6), (5, WIFI, None)
        return Site(body, duration=16, adapt=True, estimates=estimates, **options).judged()

    def without_two_flows(time, allocation):
        allocation[WIFI, VIDEO, 0] -= 2 * (time > 5)
        return allocation

    assert judged().passed
    assert failed(judged(replan=without_two_flows)) == GATEWAY


def test_a_wrong_guess_may_overload_a_slow_link_but_must_be_taken_back():
    body, found = SMALL + 'self.at(1, "wifi", derate=0.84)', (2.5, WIFI, 0.96)
    guess = (9, WIFI, None)
    assert Site(body, 20, adapt=True, estimates=[found, guess, (11, WIFI, 0.96)]).judged().passed
    assert Site(body, 20, adapt=True, estimates=[found, guess]).judged().verdict == "fail"


def test_a_link_that_is_slower_than_its_trace_fails_though_the_gateway_keeps_to_its_rate():
    estimates = [(0.2, WIFI, 0.86), (2.8, WIFI, 0.26), (10, WIFI, 0.86)]
    result = Site(
        traced(FADE), 21, adapt=True, estimates=estimates, speed=lambda _, i: 0.75 ** (i == WIFI)
    ).judged()
    assert (failed(result)["links"], "slower" in said(result)) == ("fail", True)
