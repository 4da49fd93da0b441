"""The plans that the packets may follow in each stretch of the run.

A plan of the gateway's is admitted only where the referee finds it right for what the script has
done by then. Where none is, the referee's own stands in. Under --adapt a plan rests on estimates,
so each is admitted, and the gateway is held to its results instead. It is rejected only for what
no estimate could have caused.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...description.gateway import Gateway, Service
from ...errors import quoted
from ...model.numbers import Floats, Mask, active
from ...planning.plan import Plan
from ..readings.account import Account, Claim
from ..readings.counters import Counters, Way
from ..windows import deadlines, warm_ups
from ..windows.script import Script
from ..windows.spans import Span, length, overlap
from ..windows.stretches import Stretch
from .referee import Referee

_MOVE_SECONDS = 0.1  # by which flows may move before or after their plan is confirmed

Timeline = list[tuple[float, Plan]]  # from when each plan holds


@dataclass(frozen=True)
class Admitted:
    span: Span
    stretch: Stretch
    believed: Gateway
    plan: Plan


@dataclass(frozen=True)
class Rejected:
    span: Span
    stretch: Stretch
    claim: Claim
    objection: str


@dataclass(frozen=True)
class Bounds:
    """One way's units, as [step] or [step, link]."""

    least: Floats
    most: Floats
    carried: Floats  # the fewest that must enter a link at all

    @property
    def unsettled(self) -> Mask:
        return np.asarray((self.least != self.most).any(axis=1))


class Plans:
    def __init__(
        self,
        script: Script,
        stretches: list[Stretch],
        account: Account,
        referee: Referee,
        counters: Counters,
    ) -> None:
        self._script, self._referee, self._counters = script, referee, counters
        self._account = account
        self._bounds: dict[tuple[Way, float], Bounds] = {}
        self.admitted: list[Admitted] = []
        self.rejected: list[Rejected] = []
        self._timeline: Timeline = []
        for stretch in stretches:
            near = [claim for claim in account.claims if overlap(_with_moves(claim), stretch.span)]
            if script.adapt:
                self._admit_all(stretch, near)
            else:
                self._admit_the_right(stretch, near)

    def at(self, time: float) -> Plan:
        """The admitted plan that was in force."""
        return [plan for since, plan in self._timeline if since <= max(time, 0)][-1]

    def timeline(self, span: Span) -> Timeline:
        later = [entry for entry in self._timeline if span[0] < entry[0] < span[1]]
        return [(span[0], self.at(span[0])), *later]

    def held_longest(self, span: Span) -> Plan:
        timeline = self.timeline(span)
        edges = [span[0], *(time for time, _ in timeline[1:]), span[1]]
        return timeline[int(np.diff(edges).argmax())][1]

    def several(self, span: Span) -> bool:
        """Whether plans that differ held in a span."""
        first, *later = (plan.allocation for _, plan in self.timeline(span))
        return any((each != first).any() for each in later)

    def bounds(self, way: Way, linger: float = 0) -> Bounds:
        """What any admitted plan allows, at each step and for `linger` seconds before it."""
        if (way, linger) not in self._bounds:
            self._bounds[way, linger] = self._find_bounds(way, linger)
        return self._bounds[way, linger]

    def _find_bounds(self, way: Way, linger: float) -> Bounds:
        service, counters = self._script.gateway.services[way.j], self._counters
        shape = len(counters.seconds), len(self._script.gateway.uplinks)
        least, most = np.full(shape, float(service.units)), np.zeros(shape)
        carried = np.full(shape[0], float(service.units))
        for each in self.admitted:
            end = math.inf if each.span[1] >= self._script.span[1] else each.span[1] + linger
            steps = counters.touched((each.span[0], end))
            own = self._bounds_of(each, way)
            least[steps] = np.minimum(least[steps], own.least)
            most[steps] = np.maximum(most[steps], own.most)
            carried[steps] = np.minimum(carried[steps], own.carried)
        if not service.sparse(way.direction):
            # A flow's first packets take any link, until its rule is in.
            most[counters.touched((0, deadlines.START_SECONDS))] = service.units
        return Bounds(least, most, carried)

    def _bounds_of(self, admitted: Admitted, way: Way) -> Bounds:
        """Of one plan in one stretch, without the axis of steps."""
        stretch, service = admitted.stretch, admitted.believed.services[way.j]
        planned = admitted.plan.allocation[:, way.j, way.d].astype(float)
        anywhere = np.full(len(planned), float(service.units))
        if not service.running:
            # What it sends ahead of the plan for its start is carried, by any link. But the last
            # packets of one that has stopped may still meet a rule that sheds them.
            started = stretch.told[-1].services[way.j].running
            return Bounds(planned * 0, anywhere, np.array(service.units if started else 0))
        # Between an alarm and its plan, the link's flows are rescued to whatever link is left.
        rescued = stretch.failing & self._account.distrusted(stretch.span)
        least = planned.copy()
        least[list(stretch.down | rescued)] = 0
        stuck = stretch.leaving | stretch.dead
        if not self.has_refuge(stretch, service):
            stuck = stretch.down | rescued
        carried = planned.sum() - planned[list(stuck)].sum()
        most = anywhere if planned[list(rescued)].any() else planned
        return Bounds(least, most, np.array(carried))

    def has_refuge(self, stretch: Stretch, service: Service) -> bool:
        """Whether a link is left that a service may use, and that is not rightly held out."""
        out = stretch.down | (stretch.doubtful & self._account.distrusted(stretch.span))
        links = enumerate(stretch.told[-1].uplinks)
        return any(service.allows(link) for i, link in links if i not in out)

    def units_out(self, way: Way) -> list[tuple[float, float]]:
        """The most units that may be shed or have no link, with each time that this changes."""
        out = warm_ups.backing_off(self._script.gateway.services[way.j], self.bounds(way).carried)
        changes = np.flatnonzero(np.diff(out, prepend=0))
        return list(zip(self._counters.times[changes].tolist(), out[changes].tolist(), strict=True))

    def _admit_all(self, stretch: Stretch, claims: list[Claim]) -> None:
        for claim in claims:
            span = _within(_with_moves(claim), stretch.span)
            self.admitted.append(Admitted(span, stretch, claim.believed, claim.plan))
            self._note_in_force(stretch, claim, claim.plan)
            if not overlap(claim.span, stretch.span):
                continue
            if objection := self._beyond_estimates(stretch, claim):
                in_force = _within(claim.span, stretch.span)
                self.rejected.append(Rejected(in_force, stretch, claim, objection))

    def _beyond_estimates(self, stretch: Stretch, claim: Claim) -> str | None:
        """What is wrong with a plan, that no estimate of a link could have caused."""
        gateway, used = self._script.gateway, active(claim.plan.allocation)
        for i, j in np.argwhere(used).tolist():
            service, uplink = gateway.services[j], gateway.uplinks[i]
            if not service.may_use(uplink):
                return f"puts {quoted(service.name)} on {quoted(uplink.name)}, against its links"
            if not service.split and used[:, j].sum() > 1:
                return f"splits {quoted(service.name)}, which has split=False"
        if held_out := list(claim.out - stretch.dead - stretch.doubtful):
            right = self._referee.plan(stretch.beliefs(claim.out)[0])
            if right and right.allocation[held_out].any():
                return "does without a link that works"
        return self._referee.needless_excess(claim)

    def _admit_the_right(self, stretch: Stretch, claims: list[Claim]) -> None:
        admitted: list[Admitted] = []
        right: set[Claim] = set()
        for claim in claims:
            beliefs = stretch.beliefs(claim.out)
            # It may fit several: the plan from before a start is also one that sheds that service.
            if fitting := [belief for belief in beliefs if self._is_right(stretch, belief, claim)]:
                admitted += [Admitted(stretch.span, stretch, each, claim.plan) for each in fitting]
                right.add(claim)
            elif overlap(claim.span, stretch.span):
                objection = str(self._referee.objection(beliefs[0], claim))
                span = _within(claim.span, stretch.span)
                self.rejected.append(Rejected(span, stretch, claim, objection))
        if not admitted:
            belief = stretch.beliefs(frozenset())[0]
            plan = self._referee.plan(belief) or claims[-1].plan
            admitted = [Admitted(stretch.span, stretch, belief, plan)]
        self.admitted += admitted
        for claim in claims:
            self._note_in_force(stretch, claim, claim.plan if claim in right else admitted[0].plan)

    def _is_right(self, stretch: Stretch, belief: Gateway, claim: Claim) -> bool:
        """A service that may not be split stays whole on a suspect link, if only a part fits."""
        if not self._referee.objection(belief, claim):
            return True
        on_suspects = claim.plan.allocation[list(claim.out & stretch.failing)].sum(axis=(0, 2))
        services = tuple(
            replace(service, running=False) if stays and not service.split else service
            for service, stays in zip(belief.services, on_suspects.tolist(), strict=True)
        )
        rest = replace(belief, services=services)
        return rest != belief and not self._referee.objection(rest, claim)

    def _note_in_force(self, stretch: Stretch, claim: Claim, plan: Plan) -> None:
        span = _within(claim.span, stretch.span)
        if length(span) > 0 and not (self._timeline and self._timeline[-1][1] is plan):
            self._timeline.append((span[0], plan))


def _with_moves(claim: Claim) -> Span:
    return claim.decided - _MOVE_SECONDS, claim.span[1] + _MOVE_SECONDS


def _within(span: Span, whole: Span) -> Span:
    return max(span[0], whole[0]), min(span[1], whole[1])
