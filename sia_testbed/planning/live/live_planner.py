"""The gateway's own picture of itself during a run, and a new plan whenever that changes."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...description.gateway import Change, Gateway, Uplink
from ...errors import NoAnswer
from ...model import probes
from ...model.numbers import Mask
from ...solver.clock import Clock
from ..plan import Plan
from ..planner import Planner
from ..rules.rule_plan import rule_plan
from .events import Estimated, Event, LinkChanged
from .orders import Orders, RulePlan
from .second_try import SecondTry, was_hurried
from .suspects import staying_whole, with_the_rest

_REPLAN_SECONDS = 1.0  # for which rescued flows may crowd a link, until their plan is in
_ADAPTING_SECONDS = 0.2  # an estimate of a fading link holds for little longer
_SECOND_TRY_SECONDS = 3.0  # outlasts a stall of the machine, and leaves it the core again soon
# The part of an estimate that is planned with. A link that keeps changing gets a wider margin.
_USED = {"settled": Fraction(98, 100), "trial": Fraction(98, 100), "unsteady": Fraction(95, 100)}
_MOST_FOR_PROBES = Fraction(1, 2)  # of an estimate, so that some room is always left


@dataclass(frozen=True)
class Decision:
    time: float  # monotonic
    gateway: Gateway  # as it believed itself to be
    plan: Plan


@dataclass(frozen=True)
class _Basis:
    """What a decision was made from, besides its gateway."""

    avoid: Mask  # [link, service]
    suspects: list[int]
    solved: Plan  # without the suspect links
    had_its_time: bool = False  # as the first plan has, and one after its second try


def replanner(planner: Planner) -> Planner:
    """For after a change: it is quick, and it sheds what does not fit."""
    limit = min(planner.options.time_limit, _REPLAN_SECONDS)
    options = replace(planner.options, time_limit=limit, method="tuned", watch=None)
    return replace(planner, shed=True, options=options)


class LivePlanner:
    """It never reads the script of changes: it is told what the controller and modems report."""

    def __init__(
        self, gateway: Gateway, planner: Planner, plan: Plan, steering: str, *, adapt: bool = False
    ) -> None:
        self.planner, self._most_seconds = replanner(planner), planner.options.time_limit
        if adapt and planner.options.solver == "auto":
            # It plans several times a second, and CBC takes a tenth of one to start.
            options = replace(self.planner.options, solver="highs")
            self.planner = replace(self.planner, options=options)
        self.adapt, self._steering = adapt, steering
        self._told = replace(gateway, changes=())
        self._estimates: dict[str, Estimated] = {}
        self._states: dict[str, LinkChanged] = {}
        self._stops: Counter[str] = Counter()  # by service, so far
        self._tells_of_a_stop = False  # whether the last decision does
        self._basis = _Basis(self._avoid(self._told, plan), [], plan, had_its_time=True)
        self._basis_before = self._basis  # for `withdraw`
        self._second_try: SecondTry | None = None
        self.decisions = [Decision(0, self._told, plan)]

    def orders(self) -> Orders:
        """For the last decision."""
        last = self.decisions[-1]
        document = rule_plan(
            last.gateway,
            last.plan,
            self._steering,
            serial=len(self.decisions),
            far_bridge=True,
            declared=self._told if self.adapt else None,
        )
        for entry in document["services"]:
            if stops := self._stops[entry["name"]]:
                entry["stops"] = stops
        return RulePlan(document)

    def learn(self, news: Iterable[Change | Event]) -> bool:
        """Take in announced changes and the controller's events; true if there is a new plan.

        While it is `still_solving`, call it without news too.
        """
        last, stopped = self.decisions[-1], False
        for item in news:
            if isinstance(item, Change):
                self._told = self._told.after([item])
                if item.of_service and not item.values["running"]:
                    # It may have started again by now, but its old flows are gone all the same.
                    self._stops[item.target] += 1
                    stopped = True
            elif isinstance(item, LinkChanged):
                self._states[item.link] = item
            elif isinstance(item, Estimated):
                self._estimates[item.link] = item
        self._told = self._told.with_dead(k for k, e in self._states.items() if e.state != "up")
        gateway = replace(self._told, uplinks=tuple(map(self._believed, self._told.uplinks)))
        avoid, suspects = self._avoid(gateway, last.plan), self._suspects()
        changed = stopped or gateway != last.gateway or (avoid != self._basis.avoid).any()
        bettered = not changed and self._try_again(gateway)
        if not changed and not bettered and suspects == self._basis.suspects:
            return False
        self.stop_solving()
        self._basis_before = self._basis
        if changed:
            self._basis = _Basis(avoid, suspects, self._plan(gateway, last.plan, avoid))
        else:  # a suspect link that turns out dead needs no new solve
            self._basis = replace(self._basis, suspects=suspects)
        plan = self._with_suspects(gateway, last.plan) if suspects else self._basis.solved
        if not changed and (plan.allocation == last.plan.allocation).all():
            return False
        self.decisions.append(Decision(time.monotonic(), gateway, plan))
        self._tells_of_a_stop = stopped
        return True

    def withdraw(self, news: Iterable[Change | Event]) -> bool:
        """Take the last decision back, if the links that it leaves came back while it was made.

        Call it before the orders are given, with the news since; they are still to be learnt.
        """
        before, last = (decision.gateway for decision in self.decisions[-2:])
        states = {item.link: item.state for item in news if isinstance(item, LinkChanged)}
        dead = {uplink.name for uplink in last.uplinks if uplink.state != "up"}
        back = {name for name in dead if states.get(name) == "up"}
        if not back or self._tells_of_a_stop or last.with_dead(dead - back) != before:
            return False
        self.decisions.pop()
        self._basis = self._basis_before
        return True

    @property
    def still_solving(self) -> bool:
        """For a better plan than the last, which ran out of time."""
        return not self._basis.had_its_time and was_hurried(self._basis.solved, self.planner)

    def stop_solving(self) -> None:
        if self._second_try:
            self._second_try.give_up()
            self._second_try = None

    def _try_again(self, gateway: Gateway) -> bool:
        """Start the second try if one is due, or take in its answer; true if that is better."""
        if not self.still_solving:
            return False
        hurried, avoid = self._basis.solved, self._basis.avoid
        if not self._second_try:
            seconds = min(self._most_seconds, _SECOND_TRY_SECONDS)
            self._second_try = SecondTry(self.planner, gateway, hurried, avoid, seconds)
        if not self._second_try.done:
            return False
        better, self._second_try = self._second_try.better_plan(), None
        self._basis = replace(self._basis, solved=better or hurried, had_its_time=True)
        return better is not None

    def _with_suspects(self, gateway: Gateway, previous: Plan) -> Plan:
        """The plan without the suspect links, and on them what it would shed."""
        plan, suspects = self._basis.solved, self._basis.suspects
        movable = staying_whole(gateway, plan, previous, suspects)
        if movable != gateway:
            plan = self._plan(movable, previous, self._basis.avoid)
        return with_the_rest(gateway, plan, previous, suspects)

    def _suspects(self) -> list[int]:
        """The silent links that keep what fits nowhere else. With none live, all do.

        The controller keeps to the same rule, in `Probing.suspects`.
        """
        events = [self._states.get(uplink.name) for uplink in self._told.uplinks]
        none_live = all(event and event.state != "up" for event in events)
        return [
            i
            for i, event in enumerate(events)
            if event and (event.state == "suspect" or (none_live and event.cause == "probes lost"))
        ]

    def _plan(self, gateway: Gateway, previous: Plan, avoid: Mask) -> Plan:
        """A machine that stalls the solver gets longer each time, rather than end the run."""
        usual = self.planner.options.time_limit
        for seconds in (_ADAPTING_SECONDS, usual) if self.adapt else (usual,):
            with contextlib.suppress(NoAnswer):
                return self.planner.plan(gateway, previous, Clock(seconds), avoid)
        return self.planner.plan(gateway, previous, Clock(self._most_seconds), avoid)

    def _believed(self, uplink: Uplink) -> Uplink:
        if not (found := self._estimates.get(uplink.name)):
            return uplink
        values: dict[str, Any] = {}
        for name, value in (("loss", found.loss), ("delay", found.delay)):
            if value is not None:
                values[name] = Fraction(f"{value:.4g}")
        for name, kbit in (("up", found.up_kbit), ("down", found.down_kbit)):
            if kbit is not None:
                # Its probes keep their rate, which is far more than 1% of a link that has faded.
                mbit = Fraction(kbit) / 1000 * _USED[found.trust]
                mbit -= min(probes.mbit(uplink), mbit * _MOST_FOR_PROBES)
                values[name] = Fraction(f"{float(mbit):.4g}")
        return uplink.changed(values)

    def _avoid(self, gateway: Gateway, plan: Plan) -> Mask:
        """[link, service]. Only the lowest priority tries a link that has just recovered, and the
        highest keeps off one that is unsteady."""
        priority = np.array([service.priority for service in gateway.services])
        running = priority[[service.running for service in gateway.services]]
        above = priority > running.min(initial=priority.max())
        top = above & (priority >= running.max(initial=priority.min()))
        avoid = np.zeros(plan.allocation.shape[:2], dtype=bool)
        for i, uplink in enumerate(gateway.uplinks):
            found = self._estimates.get(uplink.name)
            if found and found.trust != "settled":
                avoid[i] = (
                    top if found.trust == "unsteady" else above & ~plan.allocation[i].any(axis=1)
                )
        return avoid
