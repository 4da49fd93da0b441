"""A multipath service is judged by what came in order, and by its subflows."""

import random

import pytest

from sia_testbed.boundary.recording import Fallback, Lasting
from tests.verdict.multipath_site import DSL, LTE, UPLOAD, MultipathSite, stalled
from tests.verdict.site import failed, said

PROGRAM = UPLOAD.replace("multipath=True", 'multipath=True, command="send"')
OUTAGE = UPLOAD + 'self.at(1, "dsl", state="blackhole")\n'


def judged(**options):
    return MultipathSite(**{"duration": 3.5, **options}).judged()


def test_a_sound_gateway_passes_with_its_shares():
    result = judged()
    assert not failed(result) and not result.notes
    assert [share.predicted_mbit for share in result.shares] == [2.25, 0.75]
    assert result.cost.measured == pytest.approx(result.plan.cost, rel=0.01)


def test_what_is_sent_twice_counts_once():
    draw = random.Random(1)
    result = judged(in_order=lambda time, link: None if link and draw.random() < 0.4 else time)
    assert failed(result) == {"links": "fail"}
    assert "had been sent before" in said(result)
    assert result.whole_run.delivered_mbit == pytest.approx(2.7, abs=0.06)


def test_plain_tcp_fails_though_its_rates_fit():
    one_link = PROGRAM.replace("up=3", "up=1")
    result = judged(body=one_link, duration=4, fallbacks=(Fallback("client", 0.1, 1),))
    assert failed(result) == {"steering": "fail"}
    assert "fell back to plain TCP" in result.findings[0]
    assert "statically linked" in result.findings[0]


def test_plain_tcp_explains_the_shares_that_it_misses():
    result = judged(fallbacks=(Fallback("later", 0.1, 1),), steer=lambda *_: DSL)
    assert "fell back to plain TCP" in result.findings[0]


@pytest.mark.parametrize(("body", "part"), [(UPLOAD, 0.7), (PROGRAM, 0.3)])
def test_a_subflow_that_never_opens_fails_however_little_is_sent(body, part):
    result = judged(body=body, duration=4, steer=lambda *_: DSL, sends=lambda *_: part)
    assert failed(result) == {"steering": "fail"}
    assert 'no subflow of it was opened on "lte"' in said(result)


@pytest.mark.parametrize(("began", "verdict"), [(0.1, "fail"), (2.5, "pass")])
def test_each_lasting_connection_needs_subflows_of_its_own(began, verdict):
    result = judged(other_connections=(Lasting(began, 5, {DSL: began}),))
    assert result.verdict == verdict
    assert ('connections got no subflow on "lte"' in said(result)) == (verdict == "fail")


def test_a_server_that_refuses_a_subflow_is_named():
    options = {"steer": lambda *_: DSL, "sends": lambda *_: 0.3, "refused": (LTE,)}
    result = judged(body=PROGRAM, duration=4, **options)
    assert failed(result) == {"steering": "fail"}
    assert 'must keep listening on its port, refused the subflow on "lte"' in said(result)


def test_a_share_that_is_left_unused_fails():
    result = judged(sends=lambda *_: 0.8)
    assert failed(result) == {"steering": "fail"}
    assert 'its subflow on "dsl" sent only' in said(result)


def test_a_connection_that_kept_a_share_has_no_back_off():
    body = UPLOAD + 'self.at(0.5, "lte", state="blackhole"); self.at(2.5, "lte", state="up")'
    result = judged(body=body, duration=6, sends=lambda time, j: 0.85 if time > 3 else 1)
    assert failed(result) == {"steering": "fail"}


def test_subflows_on_each_others_links_fail_though_the_rates_fit():
    result = judged(opened_for=lambda link: 1 - link)
    assert failed(result) == {"steering": "fail"}
    assert 'its subflow for "lte" went by "dsl"' in said(result)


def test_a_program_is_held_to_no_split_but_to_each_share():
    def mostly(link):
        return lambda time, service, flow, planned: link if flow % 20 else 1 - link

    assert not failed(judged(body=PROGRAM, duration=4, sends=lambda *_: 0.4, steer=mostly(DSL)))
    result = judged(body=PROGRAM, duration=4, sends=lambda *_: 0.4, steer=mostly(LTE))
    assert failed(result) == {"steering": "fail"}
    assert "its queue there did not hold its subflow" in said(result)


@pytest.mark.parametrize(("part", "noted"), [(0.4, True), (1, False)])
def test_a_program_that_fills_no_share_is_said_to_prove_no_split(part, noted):
    result = judged(body=PROGRAM, duration=4, sends=lambda *_: part)
    assert result.verdict == "pass" and ("its split is not proven" in said(result)) == noted


@pytest.mark.parametrize(("part", "shed"), [(0.3, False), (1, True)])
def test_shedding_takes_nothing_from_a_program_that_stays_under_its_ceiling(part, shed):
    body = OUTAGE.replace(UPLOAD, PROGRAM).replace("up=3", "up=5")
    result = judged(body=body, duration=5, sends=lambda *_: part)
    assert (result.whole_run.services[0].shed_percent > 0) == shed


def test_the_best_cost_counts_all_that_a_program_sent_whichever_link_it_took():
    options = {"sends": lambda *_: 0.2, "steer": lambda t, j, flow, link: LTE if flow else DSL}
    result = judged(body=PROGRAM, duration=4, **options)
    assert result.summary.best_cost == pytest.approx(result.plan.cost * 0.2, rel=0.03)


def test_one_second_over_a_share_fails_in_the_warm_up_too():
    result = judged(
        body=PROGRAM, duration=4, steer=lambda t, j, flow, link: LTE if 2 < t < 2.3 else link
    )
    assert failed(result) == {"steering": "fail"}


def test_it_fails_over_but_not_with_a_subflow_left_on_the_dead_link():
    assert not failed(judged(body=OUTAGE, duration=4.5))
    result = judged(body=OUTAGE, duration=4.5, steer=lambda t, j, flow, link: link if flow else DSL)
    assert failed(result)["gateway"] == "fail"
    assert "its subflow there was left open" in said(result)


def test_a_brief_wait_at_the_end_is_allowed_for_and_shown():
    result = judged(in_order=stalled(3.05, 3.85))
    assert not failed(result)
    assert "waiting for earlier ones" in said(result)
    row = result.whole_run.services[0]
    assert row.reordering_median_ms == 0 and 500 < row.reordering_p95_ms < 800


@pytest.mark.parametrize("end", [4, 99])
def test_a_long_wait_is_not_allowed_for(end):
    assert "fail" in failed(judged(in_order=stalled(2, end))).values()


def test_a_stall_is_an_outage_though_packets_keep_crossing():
    body = UPLOAD.replace("up=3", 'up=3, max_outage="300ms"')
    result = judged(body=body, in_order=stalled(0.43, 0.88))
    assert failed(result) == {"limits": "fail"}
    row = result.whole_run.services[0]
    assert row.longest_outage_seconds == pytest.approx(0.45, abs=0.03)
    assert row.longest_stall_seconds == pytest.approx(0.45, abs=0.01)


def test_frames_that_were_not_read_are_the_machines_trouble():
    result = judged(in_order=stalled(2, 99), unread=3)
    assert result.verdict == "inconclusive"
    assert "too fast to be read" in said(result)


@pytest.mark.parametrize(("dropped", "verdict"), [(0.04, "pass"), (0.1, "fail")])
def test_closed_subflows_may_try_again_but_that_excuses_no_more(dropped, verdict):
    def steer(time, j, flow, link):
        return None if 4.2 < time < 4.2 + dropped else link

    assert judged(body=OUTAGE, duration=9, steer=steer).verdict == verdict


@pytest.mark.parametrize(
    ("idle_from", "payload", "verdict"),
    [(2, False, "pass"), (2, True, "fail"), (0.9, False, "fail")],
)
def test_an_idle_connection_may_lose_its_farewells_but_no_payload_or_handshakes(
    idle_from, payload, verdict
):
    result = judged(
        body=OUTAGE.replace(UPLOAD, PROGRAM),
        duration=7,
        sends=lambda time, j: 0.5 * (time < idle_from or (payload and 5 < time < 5.02)),
        steer=lambda time, j, flow, link: link if time < 5 else None,
        farewells=(4.1, 5.1),
    )
    assert ("the gateway dropped" in said(result)) == (verdict == "fail")


def test_a_program_without_any_tcp_connection_is_told_so():
    result = judged(body=PROGRAM, duration=4, in_order=lambda *_: None)
    assert "it made no TCP connection" in said(result) and result.verdict == "fail"


@pytest.mark.parametrize(("seconds", "verdict"), [(0.12, "pass"), (0.5, "fail")])
def test_a_surge_may_let_a_backlog_out_but_not_lift_the_ceiling(seconds, verdict):
    def steer(time, j, flow, link):
        return LTE if 1.3 < time < 1.3 + seconds else link

    assert judged(adapt=True, duration=6, steer=steer).verdict == verdict


@pytest.mark.parametrize(("until", "verdict"), [(4.5, "pass"), (6.5, "fail")])
def test_an_old_ceiling_may_stay_for_the_handover_and_no_longer(until, verdict):
    def steer(time, j, flow, link):
        return LTE if 2.5 < time < until else link

    body = OUTAGE + 'self.at(2.5, "dsl", state="up")'
    assert judged(body=body, duration=9, steer=steer).verdict == verdict
