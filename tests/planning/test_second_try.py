import threading
import time

import pytest

from sia_testbed import NoAnswer
from sia_testbed.planning.live import second_try
from sia_testbed.planning.live.events import LinkChanged
from sia_testbed.planning.live.live_planner import LivePlanner
from sia_testbed.planning.live.second_try import SecondTry
from sia_testbed.planning.planner import Planner
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.solution import Options
from tests.helpers import flows, gateway, packed

BODY = """
self.addUplink("cheap", bw=10, cost=1)
self.addUplink("dear", bw=10, cost={dear})
self.addUplink("spare", bw=10, cost=9)
self.addService("video", up=4, flows=4)
"""
ON_CHEAP, ON_DEAR = ({("video", "up", link): 4} for link in ("cheap", "dear"))
PLAN = Planner.plan


def news(link, state):
    return [LinkChanged(0, link, state, "probes lost")]


def hurried(monkeypatch, then=PLAN, dear=3):
    """The cheap link has come back, but the solver had no time to move the flows there."""
    found, planner = gateway(BODY.format(dear=dear)), Planner(Options("highs"))
    live = LivePlanner(found, planner, planner.plan(found), "flows")
    live.learn(news("cheap", "down"))
    monkeypatch.setattr(
        Planner, "plan", lambda self, found, before, _, avoid: PLAN(self, found, before, Clock(0))
    )
    assert live.learn(news("cheap", "up"))
    assert flows(live.decisions[-1].plan) == ON_DEAR
    monkeypatch.setattr(Planner, "plan", then)
    return live


def idle(live):
    """The number of new plans, until it has nothing more to solve."""
    plans, deadline = 0, time.monotonic() + 20
    while live.still_solving:
        assert time.monotonic() < deadline
        plans += live.learn([])
        time.sleep(0.005)
    return plans


def test_a_plan_that_ran_out_of_time_is_replaced_when_nothing_changes(monkeypatch):
    live = hurried(monkeypatch)
    assert idle(live) == 1
    assert (flows(live.decisions[-1].plan), live.decisions[-1].plan.status) == (ON_CHEAP, "optimal")
    assert not live.withdraw(news("cheap", "up"))


def test_no_flow_moves_for_a_slight_gain(monkeypatch):
    live = hurried(monkeypatch, dear=1.005)
    monkeypatch.setattr(second_try, "MARGIN", 0)  # as if its bound were weak
    assert live.still_solving
    assert idle(live) == 0


def no_answer(*_):
    raise NoAnswer("no plan was found")


@pytest.mark.parametrize("then", [no_answer, lambda self, found, before, *_: before])
def test_it_is_tried_only_once_more(monkeypatch, then):
    live = hurried(monkeypatch, then)
    assert idle(live) == 0
    assert flows(live.decisions[-1].plan) == ON_DEAR


def test_news_ends_the_second_try_and_its_plan_is_never_used(monkeypatch):
    ended = []

    def slow_in_the_background(self, found, before, clock, avoid):
        if threading.current_thread() is not threading.main_thread():
            while clock.left():
                time.sleep(0.005)
            ended.append(clock.interrupted)
        return PLAN(self, found, before)

    live = hurried(monkeypatch, slow_in_the_background)
    assert not live.learn([])
    assert live.learn(news("cheap", "down"))
    assert (ended, idle(live), flows(live.decisions[-1].plan)) == ([True], 0, ON_DEAR)


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("percent", [78, 90])
def test_giving_up_reaches_every_clock_of_a_real_solve(solver, percent):
    found, planner = gateway(packed(4, 24, 6, percent)), Planner(Options(solver), shed=True)
    first = planner.plan(gateway(packed(4, 24, 6, 30)), clock=Clock(0.1))
    second = SecondTry(planner, found.with_dead(["l0"]), first, first.allocation[:, :, 0] < 0, 60)
    time.sleep(0.5)
    giving_up = threading.Thread(target=second.give_up, daemon=True)
    giving_up.start()
    giving_up.join(10)
    assert second.done


def test_a_plan_that_is_withdrawn_leaves_the_one_before_its_second_try(monkeypatch):
    live = hurried(monkeypatch)
    assert live.learn(news("spare", "down"))
    assert live.withdraw(news("spare", "up"))
    assert live.still_solving
    live.learn(news("spare", "up"))
    idle(live)
    assert flows(live.decisions[-1].plan) == ON_CHEAP


@pytest.mark.parametrize("policy", ["sia", "ecmp"])
def test_a_proven_plan_and_a_rivals_need_none(policy):
    found, planner = gateway(BODY.format(dear=3)), Planner(Options("highs"), policy)
    live = LivePlanner(found, planner, planner.plan(found), "flows")
    assert live.learn(news("cheap", "down"))
    assert not live.still_solving
