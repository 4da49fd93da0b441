"""A part of `gateway`: did --adapt come near to what its policy would do, knowing the real links?

It is held to what it delivered of each priority and those above it, of each service that there was
room for, and to what it paid. Arrays are [step of `History`, service] unless they say otherwise.
"""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...description.digits import figure_text
from ...description.gateway import DIRECTIONS, Gateway
from ...description.units import rates_apart
from ...errors import quoted
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats, Ints, Mask
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import Fate, each_mbit, is_lost
from ..packets.streams import Stream
from ..plans.hindsight import UNSTEADY_SECONDS, History
from ..plans.referee import state_of
from ..prediction.cost import paid
from ..prediction.steady import Predictor
from ..schedule import deadlines
from ..schedule.capacity import BYTES_PER_MBIT
from ..schedule.spans import Span, common, length, united, within

_DELIVERED_PART = 0.9  # of what the plan with hindsight delivers
_COST_PART = 1.25  # of what it costs
_WINDOW_SECONDS = 4  # long enough for whole flows and TCP, short enough to show one fade
_HALF_A_STEP_SECONDS = 0.25  # by which a window may be shorter, to end with a step
_RISING_SECONDS = 2  # by which a window of packets may begin before their queue was full
_MOVE_ROUND_TRIPS = 3  # of its traffic, that TCP loses when it is moved to a longer link
_TCP_RECOVERY_SECONDS = 2  # for which TCP stays slow once its link no longer overflows
_LONGEST_WAIT_SECONDS = 2  # in a queue: the gateway has had to notice by then, and move the flows
_FAIR_ESTIMATE = 0.9  # of a link's rate, at least: a plan uses 95%, less the probes


class _Yardstick:
    """The policy's plan for one picture of the links. Rates are [service, direction]."""

    def __init__(self, evidence: Evidence, gateway: Gateway, plan: Ints) -> None:
        prediction = Predictor(evidence.usage).predict(gateway, plan)
        self.planned = prediction.planned.sum(axis=0)
        least = (prediction.delivered - prediction.swing).sum(axis=0)
        self.arriving = np.divide(
            least, self.planned, out=np.ones(least.shape), where=self.planned > 0
        )
        units = [
            [s.units * s.running * bool(s.rate(d)) for d in DIRECTIONS] for s in gateway.services
        ]
        self.shed = (plan[:, :, :FLOW_KINDS].sum(axis=0) < units).any(axis=1)
        self._cost = paid(gateway, plan, prediction.active, prediction.planned)
        short = self.shed.any() or prediction.swing.any()
        self._highest_prices = [
            max(float(u.price(d)) for u in gateway.uplinks) * short for d in DIRECTIONS
        ]

    def cost(self, delivered: Floats) -> float:
        """What the gateway delivered beyond a plan that falls short may go by any link."""
        beyond = np.maximum(delivered.sum(axis=0) - self.planned.sum(axis=0), 0)
        return self._cost + float(beyond @ self._highest_prices)


class _Plans(NamedTuple):
    """For one step, by the three pictures of its links that `History` has."""

    conservative: _Yardstick
    real: _Yardstick
    wary: _Yardstick


def check(evidence: Evidence) -> Iterator[Finding]:
    if not evidence.script.adapt:
        return
    yield from _full_queues(evidence)
    history = History(evidence.script, evidence.failures, evidence.usage)
    known: dict[str, _Yardstick] = {}
    plans = []
    for n, real in enumerate(history.real):
        pictures = history.conservative(n), real, history.wary(n)
        for gateway in (each for each in pictures if state_of(each) not in known):
            if (plan := evidence.referee.plan(gateway)) is None:
                text = "the policy gave no plan for the real links, to hold the gateway to"
                yield Finding("gateway", text, proven=False)
                return
            known[state_of(gateway)] = _Yardstick(evidence, gateway, plan)
        plans.append(_Plans(*(known[state_of(each)] for each in pictures)))
    adapting = _Adapting(evidence, history, plans)
    for misses in (adapting.too_little(), adapting.too_dear()):
        # Only the worst window is told of: a failure before a doubt, and then the largest.
        in_order = sorted(misses, key=lambda miss: (miss[1].verdict == "fail", miss[0]))
        yield from (finding for _, finding in in_order[-1:])


def _full_queues(evidence: Evidence) -> Iterator[Finding]:
    """A link that keeps its speed may overflow only until the gateway has had to measure it."""
    account, noticing = evidence.account, deadlines.adapting(evidence.gateway)
    for wire in (w for w in evidence.wires.values() if not w.uplink.trace(w.direction)):
        dropped = wire.rows["fate"] == Fate.LINK_QUEUE
        for full, _ in evidence.where(wire.rows["entered"], dropped, evidence.tolerance, 1):
            for period in evidence.script.during(full):
                real = period.real.uplinks[wire.i]
                most = float(real.capacity(wire.direction) * real.derate)
                beliefs = (getattr(c.links[wire.i], wire.direction) for c in account.claims)
                too_high = united(compress(account.spans, (each > most for each in beliefs)))
                for span in common(common(too_high, [full]), [period.span]):
                    if (overdue := length(span) - noticing - _RISING_SECONDS) > 0:
                        text = f"the gateway did not adapt to {wire.name}, whose queue overflowed"
                        yield Finding("gateway", text, span, link=wire.i, stall=overdue)


class _Adapting:
    def __init__(self, evidence: Evidence, history: History, plans: list[_Plans]) -> None:
        self._evidence, self._history, self._plans = evidence, history, plans
        self._edges = np.array([0, *(end for _, end in history.spans)])
        self._priorities = np.array([service.priority for service in evidence.gateway.services])
        in_force = [evidence.account.in_force(sum(span) / 2) for span in history.spans]
        self._allocations = evidence.account.allocations[in_force]
        # [step, link, service, direction]. The second has only what the plan pays for.
        self._delivered, self._paid_for = np.zeros((2, *self._allocations.shape[:3], 2))
        for stream in evidence.demanded:
            self._measure(stream)

    def _measure(self, stream: Stream) -> None:
        """What a program borrows costs the plan nothing, nor what comes before a service's plan."""
        own, mbit = np.s_[:, :, stream.j, stream.d], self._fair_goodput(stream)
        links = range(self._delivered.shape[1])
        rates = np.transpose([self._rate(stream, mbit * (stream.rows["link"] == i)) for i in links])
        shares = self._allocations[own] * stream.kind.rate / stream.service.units
        unplanned = self._evidence.script.announced + deadlines.START_SECONDS
        starting = [(start, start + unplanned) for start, _ in stream.running if start]
        self._delivered[own] = rates
        self._paid_for[own] = np.minimum(rates, shares) if stream.kind.borrows else rates
        self._paid_for[own] *= ~within(self._edges[1:], starting)[:, None]

    def _due(self) -> Floats:
        """What the plans with hindsight deliver, but for what a link has only just lost."""
        history, steps = self._history, range(len(self._plans))
        # With more room on a cheap link that is lossy, the policy itself would deliver less.
        arriving = [np.minimum(p.conservative.arriving, p.real.arriving) for p in self._plans]
        due = np.array([each.conservative.planned for each in self._plans]) * arriving
        kept = [1 - history.fall(n, history.noticing) for n in steps]
        kept_of_tcp = [self._kept_of_tcp(n) for n in steps]
        for stream in self._evidence.demanded:
            own = np.minimum(due[:, stream.j, stream.d], self._wanted(stream))
            due[:, stream.j, stream.d] = own * (kept_of_tcp if stream.kind.falls_silent else kept)
        return np.asarray(due.sum(axis=2))

    def _fair_goodput(self, stream: Stream) -> Floats:
        """The Mbit of each row, with a link's random loss at its mean and not as chance had it."""
        rows = stream.rows
        crossing = stream.goodput(rows) + each_mbit(rows) * (rows["fate"] == Fate.LOSS)
        return np.asarray(crossing * (1 - stream.loss_odds(rows, self._evidence.wires)))

    def _rate(self, stream: Stream, amounts: Floats) -> Floats:
        totals, _ = np.histogram(stream.rows["sent"], self._edges, weights=amounts)
        return np.asarray(totals / np.diff(self._edges))

    def _wanted(self, stream: Stream) -> Floats:
        """[step]: the Mbit/s that it had to send, past its start."""
        delay = float(self._evidence.gateway.longest_delay())
        starting = max(stream.kind.warm_up(delay, adapt=False), self._evidence.script.announced)
        warm = [(start + starting, end + 1e-6) for start, end in stream.running]
        asked = np.array([stream.asks([span]) / length(span) for span in self._history.spans])
        if stream.kind.falls_silent:  # while drops hold it back, it wants more than it sends
            dropped = is_lost(stream.rows) & (stream.rows["fate"] != Fate.LOSS)
            asked[self._rate(stream, dropped * 1.0) > 0] = np.inf
        return np.where(within(self._edges[:-1], warm) & within(self._edges[1:], warm), asked, 0)

    def _kept_of_tcp(self, n: int) -> float:
        """TCP feels a fall for longer. It sits out a timeout after a long wait in a queue or an
        outage, and loses some round trips to each move."""
        history, now = self._history, self._history.spans[n][0]
        delay = float(self._evidence.gateway.longest_delay())
        lately = (
            w.queue[slice(*np.searchsorted(w.queue["dequeued"], (now - history.believing, now)))]
            for w in self._evidence.wires.values()
        )
        wait = max(np.fmax.reduce(rows["dequeued"] - rows["entered"], initial=0) for rows in lately)
        since = now - 2 * min(wait, _LONGEST_WAIT_SECONDS)
        for failure in (each for each in self._evidence.failures if each.dead):
            over = min(failure.end, failure.leave_by)
            if failure.start <= now < over + deadlines.back_off(over - failure.start, delay):
                since = min(since, failure.start)
        steps = range(np.searchsorted(self._edges, since), n + 1)
        fall = max(history.fall(m, history.noticing + _TCP_RECOVERY_SECONDS) for m in steps)
        moved = len(self._evidence.account.during((now - _WINDOW_SECONDS, history.spans[n][1]))) > 1
        return (1 - fall) * (1 - moved * min(_MOVE_ROUND_TRIPS * 2 * delay / _WINDOW_SECONDS, 0.5))

    def _due_alone(self, due: Floats) -> Iterator[Floats]:
        """By step. Where the plan sheds, any service of that priority may be the one to go; and a
        gateway that delivers more of it may need the room that the plan left to lower ones."""
        priorities, delivered = self._priorities, self._paid_for.sum(axis=(1, 3))
        for n, (plan, _, _) in enumerate(self._plans):
            short = np.isin(priorities, priorities[plan.shed])
            beyond = np.maximum(delivered[n] - plan.planned.sum(axis=1), 0) * short
            taken = beyond @ (priorities[:, None] > priorities)
            yield np.where(short, 0, np.maximum(due[n] - taken, 0))

    def _groups(self) -> Iterator[tuple[str, Mask, Floats, float]]:
        """Of services: its name, its members, what is due to them, and the part that is owed."""
        due, lowest = self._due(), self._priorities.min()
        for priority in np.unique(self._priorities):
            name = f" of priority {priority} and above" if priority > lowest else ""
            yield name, self._priorities >= priority, due, _DELIVERED_PART
        due = np.array(list(self._due_alone(due)))
        for j, stream in {stream.j: stream for stream in self._evidence.demanded}.items():
            alone = np.arange(len(self._priorities)) == j
            yield f" of {quoted(stream.service.name)}", alone, due, stream.kind.hindsight_part

    def too_little(self) -> Iterator[tuple[float, Finding]]:
        """Each window that falls short, and by how much."""
        services, delivered = self._evidence.gateway.services, self._delivered.sum(axis=(1, 3))
        a_packet_each = np.array([s.flows * s.packet * len(s.directions) for s in services])
        grain = a_packet_each / BYTES_PER_MBIT / _WINDOW_SECONDS
        for name, members, due, part in self._groups():
            for span, would, got in self._windows(due @ members, delivered @ members):
                if got < part * would - grain @ members:
                    own, ideal = rates_apart(got, would)
                    text = f"delivered {own}{name}, under {part:.0%} of the {ideal}"
                    doubt = self._evidence.machine.explains(span, (1 - got / would) * length(span))
                    yield would - got, _finding(text, span, doubt or self._misled(span))

    def too_dear(self) -> Iterator[tuple[float, Finding]]:
        """The same for its cost."""
        steps = list(zip(self._plans, self._allocations, self._paid_for, strict=True))
        fair = [max(each.cost(own.sum(axis=0)) for each in plans) for plans, _, own in steps]
        always_active = np.ones(self._allocations.shape[1:3])
        costs = [
            paid(real, allocation, always_active, own)
            for real, (_, allocation, own) in zip(self._history.real, steps, strict=True)
        ]
        # After false drops the top priority keeps off that link for a while, at a price.
        lately = UNSTEADY_SECONDS if np.ptp(self._priorities) else 0
        for span, would, cost in self._windows(np.array(fair), np.array(costs)):
            if cost > _COST_PART * would:
                own, ideal = figure_text(cost, would), figure_text(would, cost)
                text = f"paid {own}, over {_COST_PART:.0%} of the {ideal}"
                yield cost - would, _finding(text, span, self._misled((span[0] - lately, span[1])))

    def _windows(self, *by_step: Floats) -> Iterator[tuple[Span, float, float]]:
        """One from each step on, with two means over it. A shorter run is one window."""
        edges = self._edges
        sums = [np.append(0, np.cumsum(each * np.diff(edges))) for each in by_step]
        ends = np.searchsorted(edges, edges + _WINDOW_SECONDS - _HALF_A_STEP_SECONDS)
        ends[0] = min(ends[0], len(edges) - 1)
        for n, m in enumerate(ends[ends < len(edges)].tolist()):
            span = float(edges[n]), float(edges[m])
            first, second = ((each[m] - each[n]) / length(span) for each in sums)
            yield span, first, second

    def _misled(self, span: Span) -> str | None:
        """Probes that a busy machine delays look like a worse link. That excuses a miss only if the
        gateway did believe a link to be slower, or longer, than it ever was."""
        evidence = self._evidence
        if taken := evidence.machine.taken_over((span[0] - self._history.believing, span[1])):
            return taken
        for i, uplink in enumerate(evidence.gateway.uplinks):
            real = [gateway.uplinks[i] for gateway in self._history.real]
            up, down = (min(link.capacity(d) for link in real) * _FAIR_ESTIMATE for d in DIRECTIONS)
            constant = all(link == real[0] for link in real) and uplink.derate == 1
            for n in evidence.account.during(span):
                belief = evidence.account.claims[n].links[i]
                longer = constant and belief.delay > uplink.delay
                if belief.up < up or belief.down < down or longer:
                    return evidence.machine.crowded(span)
        return None


def _finding(text: str, span: Span, doubt: str | None) -> Finding:
    text = f"the adapting gateway {text} that its policy would, knowing the links"
    return Finding("gateway", text, span, stall=None, doubt=doubt)
