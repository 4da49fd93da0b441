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
    result = judged(other_connections=(Lasting(began, 5, {DSL: (began,)}),))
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


@pytest.mark.parametrize(("part", "noted"), [(0.4, True), (0.9, True), (1, False)])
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


@pytest.mark.parametrize(
    ("queued", "copies", "verdict"), [(2, 0, "pass"), (0.3, 0, "fail"), (2, 0.3, "fail")]
)
def test_bytes_may_wait_for_as_long_as_a_slivers_queue_stood_but_not_be_copies(
    queued, copies, verdict
):
    draw = random.Random(1)

    def in_order(time, link):
        return None if draw.random() < copies else stalled(6.5, 9.2)(time, link)

    result = judged(
        body=UPLOAD.replace("bw=2.4", "bw=3.19"),
        duration=8,
        tail=3,
        own_queue=lambda *_: False,
        held=lambda time, link: time + min(queued, 0.3 * time) * (link == LTE),
        in_order=in_order,
    )
    assert result.plan.allocation[LTE].sum() == 1
    assert result.verdict == verdict, said(result)


@pytest.mark.parametrize(
    ("drop", "until", "verdict"), [(True, 7.4, "pass"), (False, 7.4, "fail"), (True, 8.4, "fail")]
)
def test_a_packet_that_its_queue_dropped_may_stand_in_it_twice(drop, until, verdict):
    result = judged(
        body=PROGRAM,
        duration=7,
        tail=2,
        own_queue=lambda time, j, link: drop and link == LTE and 5.5 < time < 5.52,
        held=lambda time, link: time + min(0.4, 0.01 + 0.1 * time) * (link == LTE),
        in_order=stalled(5.6, until),
    )
    assert ("had to wait for earlier bytes" in said(result)) == (verdict == "fail")


@pytest.mark.parametrize(("since", "judged_at_all"), [(2.95, False), (1.5, True)])
def test_a_window_that_ends_within_a_brief_wait_is_not_judged(since, judged_at_all):
    body = UPLOAD + 'self.at(3.6, "lte", delay="31ms")'
    result = judged(body=body, adapt=True, duration=8, tail=1, in_order=stalled(since, 3.9))
    assert result.phases[0].services[0].judged == judged_at_all
    assert (result.verdict == "fail") == judged_at_all


@pytest.mark.parametrize(("until", "verdict"), [(5.6, "pass"), (7, "fail")])
def test_the_goal_of_an_adapting_gateway_allows_for_a_brief_wait_and_says_so(until, verdict):
    result = judged(adapt=True, duration=9, in_order=stalled(4.7, until))
    assert failed(result).get("gateway", "pass") == verdict
    assert verdict == "fail" or "under its goal, and passes" in said(result)


@pytest.mark.parametrize(("loss", "dear"), [(10, False), (0, True)])
def test_what_loss_would_keep_from_the_policy_may_go_by_the_dearest_link(loss, dear):
    """For 8 s the policy fears twice a loss that has passed."""
    body = UPLOAD.replace("bw=2.4", "bw=4").replace("cost=5", "cost=1.6")
    body += "".join(
        f'self.at(0.1, "{link}", loss={loss}); self.at(0.7, "{link}", loss=0)\n'
        for link in ("dsl", "lte")
    )
    result = judged(body=body, adapt=True, duration=7, steer=lambda *_: LTE)
    assert ("the adapting gateway paid" in said(result)) == dear


def test_bytes_that_had_waited_cost_an_adapting_gateway_nothing_more():
    assert "paid" not in said(judged(adapt=True, duration=9, in_order=stalled(1.5, 3.9)))


@pytest.mark.parametrize(
    ("until", "loss", "verdict"), [(2, 0, "pass"), (5.5, 0, "fail"), (5.5, 3, "pass")]
)
def test_a_program_that_the_gateway_holds_up_is_not_one_that_sends_little(until, loss, verdict):
    body = PROGRAM.replace('delay="10ms"', f'delay="10ms", loss={loss}')
    result = judged(body=body, duration=9, sends=lambda *_: 0.2, in_order=stalled(1.2, until))
    assert ("earlier ones, which no link had lost" in said(result)) == (verdict == "fail")
    assert verdict == "pass" or failed(result)["steering"] == "fail"


@pytest.mark.parametrize(("since", "verdict"), [(3.6, "pass"), (2.5, "fail")])
def test_an_outage_may_prolong_a_wait_that_was_brief_until_then(since, verdict):
    body = UPLOAD + 'self.at(4, "dsl", state="blackhole")'
    assert judged(body=body, duration=9, in_order=stalled(since, 5.3)).phases[0].verdict == verdict


@pytest.mark.parametrize(
    ("queued", "seconds", "verdict"), [(True, 1.7, "pass"), (False, 1.7, "fail"), (True, 4, "fail")]
)
def test_what_one_queue_takes_in_may_briefly_be_missing_on_another_link(queued, seconds, verdict):
    """A fifth of the DSL's packets join LTE's queue, which keeps its rate; or are not sent."""
    free = [0.0]

    def at_its_ceiling(time, link):
        if link == LTE:
            time = free[0] = max(time, free[0] + 1420 * 8 / 757_500)
        return time

    result = judged(
        duration=seconds,
        own_queue=lambda *_: False,
        held=at_its_ceiling,
        sends=lambda time, j: 0.85 if time > 1.2 and not queued else 1,
        steer=lambda t, j, flow, link: LTE if t > 1.2 and queued and flow % 5 == 0 else link,
    )
    assert result.verdict == verdict, said(result)
    assert ("a queue was filling" in said(result)) == (verdict == "pass")


LOSSY_SLIVER = UPLOAD.replace("bw=2.4", "bw=3.19").replace('"30ms"', '"30ms", loss=20')


@pytest.mark.parametrize(("more", "verdict"), [(1, "pass"), (8, "fail")])
def test_a_sliver_under_loss_has_the_tolerance_of_any_share_and_no_more(more, verdict):
    def steer(time, j, flow, link):
        return LTE if flow < more else link

    body = LOSSY_SLIVER.replace('"30ms"', '"30ms", loss_burst="1ms"')
    result = judged(body=body, duration=6, steer=steer)
    assert (result.verdict, result.services[0].judged) == (verdict, True), said(result)


@pytest.mark.parametrize(("loss", "verdict"), [(20, "inconclusive"), (0, "fail")])
def test_a_timeout_on_a_lossy_link_says_nothing_of_the_gateway(loss, verdict):
    body = LOSSY_SLIVER.replace("loss=20", f'loss={loss}, loss_burst="1ms"' if loss else "")
    result = judged(body=body, duration=6, in_order=stalled(1.5, 99))
    assert result.verdict == verdict, said(result)


@pytest.mark.parametrize("body", [UPLOAD, PROGRAM])
def test_a_link_that_returns_needs_a_new_subflow(body):
    def steer(time, j, flow, link):
        return LTE if time > 4 else link

    body += 'self.at(4, "dsl", state="blackhole"); self.at(5, "dsl", state="up")'
    result = judged(
        body=body,
        duration=10,
        sends=lambda time, j: 0.25 if time > 4 else 1,
        steer=steer,
        own_queue=lambda *_: False,
        held=lambda time, link: time + 0.3,
    )
    assert 'on "dsl" was closed or fell silent, and no other was opened' in said(result)
    assert result.verdict == "fail" and "an overfull queue" not in said(result)


@pytest.mark.parametrize(("queued", "verdict"), [(0.2, "fail"), (0, "pass")])
def test_a_program_may_leave_a_share_idle_only_if_it_has_nothing_queued(queued, verdict):
    result = judged(
        body=PROGRAM,
        duration=6,
        sends=lambda time, j: 0.75 if time > 0.5 else 1,
        steer=lambda time, j, flow, link: DSL if time > 0.5 else link,
        own_queue=lambda *_: False,
        held=lambda time, link: time + queued * min(time / 20 + 0.05, 1) * (link == DSL),
    )
    assert ('its share on "lte" was idle' in said(result)) == (verdict == "fail")
    assert result.verdict == verdict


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
