"""A part of `gateway`: did --adapt come near to what its policy would do, knowing the real links?

It is held to what it delivered of each priority and those above it, of each service that there was
room for, and to what it paid. Arrays are [step of `History`, service] unless they say otherwise.
"""

from collections.abc import Iterator

import numpy as np

from ...description.digits import figure_text
from ...description.gateway import DIRECTIONS, Gateway
from ...description.units import rates_apart
from ...errors import quoted
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats, Ints
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import Fate, each_mbit, is_lost
from ..packets.streams import Stream
from ..plans.hindsight import UNSTEADY_SECONDS, History
from ..plans.referee import state_of
from ..prediction.cost import paid
from ..prediction.steady import Predictor
from ..schedule import deadlines
from ..schedule.spans import Span, length, within

_DELIVERED_PART = 0.9  # of what the plan with hindsight delivers
_COST_PART = 1.25  # of what it costs
_WINDOW_SECONDS = 4  # long enough for whole flows and TCP, short enough to show one fade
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


def check(evidence: Evidence) -> Iterator[Finding]:
    if not evidence.script.adapt:
        return
    history, known = (
        History(evidence.script, evidence.failures, evidence.usage),
        dict[str, _Yardstick](),
    )
    yardsticks = []
    for n, real in enumerate(history.real):
        pictures = history.conservative(n), real, history.wary(n)
        for gateway in (each for each in pictures if state_of(each) not in known):
            if (plan := evidence.referee.plan(gateway)) is None:
                text = "the policy gave no plan for the real links, to hold the gateway to"
                yield Finding("gateway", text, proven=False)
                return
            known[state_of(gateway)] = _Yardstick(evidence, gateway, plan)
        yardsticks.append([known[state_of(each)] for each in pictures])
    yield from _Adapting(evidence, history, yardsticks).findings()


class _Adapting:
    def __init__(
        self, evidence: Evidence, history: History, yardsticks: list[list[_Yardstick]]
    ) -> None:
        self._evidence, self._history = evidence, history
        self._edges = np.array([0, *(end for _, end in history.spans)])
        services, steps = evidence.gateway.services, len(history.spans)
        self._priorities = np.array([service.priority for service in services])
        # With more room on a cheap link that is lossy, the policy itself would deliver less.
        due = np.array(
            [
                safe.planned * np.minimum(safe.arriving, real.arriving)
                for safe, real, _ in yardsticks
            ]
        )
        # [step, link, service, direction]
        delivered, paid_for = np.zeros((2, steps, len(evidence.gateway.uplinks), *due.shape[1:]))
        # What a link has only just lost is not held against the gateway.
        kept = {False: 1 - np.array([history.fall(n, history.noticing) for n in range(steps)])}
        kept[True] = np.array([self._kept_of_tcp(n) for n in range(steps)])
        in_force = [evidence.account.in_force(sum(span) / 2) for span in history.spans]
        plans = evidence.account.allocations[in_force]
        for stream in evidence.demanded:
            own = slice(None), slice(None), stream.j, stream.d
            mbit = self._fair_goodput(stream)
            for i in range(delivered.shape[1]):
                delivered[:, i, stream.j, stream.d] = self._rate(
                    stream, mbit * (stream.rows["link"] == i)
                )
            due[:, stream.j, stream.d] = np.minimum(
                due[:, stream.j, stream.d], self._wanted(stream)
            )
            due[:, stream.j, stream.d] *= kept[stream.kind.falls_silent]
            # What a program borrows costs the plan nothing, nor what comes before a service's plan.
            shares = plans[own] * stream.kind.rate / stream.service.units
            starting = [
                (start, start + evidence.script.announced + 0.5)
                for start, _ in stream.running
                if start
            ]
            paid_for[own] = np.minimum(delivered[own], shares if stream.kind.borrows else np.inf)
            paid_for[own] *= ~within(self._edges[1:], starting)[:, None]
        self._due, self._delivered = due.sum(axis=2), delivered.sum(axis=(1, 3))
        totals = paid_for.sum(axis=1)
        self._due_alone = np.array(
            [self._alone(y[0], *row) for y, *row in zip(yardsticks, self._due, totals, strict=True)]
        )
        self._fair_cost = np.array(
            [max(y.cost(own) for y in each) for each, own in zip(yardsticks, totals, strict=True)]
        )
        always = np.ones(plans.shape[1:3])
        self._cost = np.array(
            [
                paid(real, plan, always, own)
                for real, plan, own in zip(history.real, plans, paid_for, strict=True)
            ]
        )

    def _fair_goodput(self, stream: Stream) -> Floats:
        """The Mbit of each row, with a link's random loss at its mean and not as chance had it."""
        rows = stream.rows
        crossing = stream.goodput(rows) + each_mbit(rows) * (rows["fate"] == Fate.LOSS)
        return np.asarray(crossing * (1 - stream.loss_odds(rows, self._evidence.wires)))

    def _rate(self, stream: Stream, mbit: Floats) -> Floats:
        return np.asarray(
            np.histogram(stream.rows["sent"], self._edges, weights=mbit * 1.0)[0]
            / np.diff(self._edges)
        )

    def _wanted(self, stream: Stream) -> Floats:
        """[step]: the Mbit/s that it had to send, past its start."""
        delay = float(self._evidence.gateway.longest_delay())
        starting = max(stream.kind.warm_up(delay, adapt=False), self._evidence.script.announced)
        warm = [(start + starting, end + 1e-6) for start, end in stream.running]
        asked = np.array([stream.asks([span]) / length(span) for span in self._history.spans])
        dropped = self._rate(
            stream,
            is_lost(stream.rows) & (stream.rows["fate"] != Fate.LOSS) & stream.kind.falls_silent,
        )
        is_warm = within(self._edges[:-1], warm) & within(self._edges[1:], warm)
        return np.where(
            is_warm, np.where(dropped > 0, np.inf, asked), 0
        )  # held back, TCP wants more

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

    def _alone(self, yardstick: _Yardstick, due: Floats, delivered: Floats) -> Floats:
        """By service. Where the plan sheds, any service of that priority may be the one to go; and
        a gateway that delivers more of it may need the room that the plan left to lower ones."""
        short = np.isin(self._priorities, self._priorities[yardstick.shed])
        beyond = np.maximum(delivered.sum(axis=1) - yardstick.planned.sum(axis=1), 0) * short
        taken = beyond @ (self._priorities[:, None] > self._priorities)
        return np.where(short, 0, np.maximum(due - taken, 0))

    def findings(self) -> Iterator[Finding]:
        """The worst window of any group of services, and that of the cost."""
        misses, services = [], self._evidence.gateway.services
        groups = [
            (
                self._priorities >= own,
                self._due,
                _DELIVERED_PART,
                f" of priority {own} and above" * bool(n),
            )
            for n, own in enumerate(np.unique(self._priorities))
        ]
        for stream in {stream.j: stream for stream in self._evidence.demanded}.values():
            alone = np.arange(len(services)) == stream.j
            groups.append(
                (
                    alone,
                    self._due_alone,
                    stream.kind.hindsight_part,
                    f" of {quoted(stream.service.name)}",
                )
            )
        a_packet_each = np.array(
            [s.flows * s.packet * len(s.directions) * 8e-6 / _WINDOW_SECONDS for s in services]
        )
        for chosen, due, part, words in groups:
            for span, would, got in self._windows(due @ chosen, self._delivered @ chosen):
                if got < part * would - a_packet_each @ chosen:
                    text = "the adapting gateway delivered {2}{0}, under {1:.0%} of the {3} that its policy would, knowing the links"
                    doubt = self._evidence.machine.explains(
                        span, (1 - got / would) * length(span)
                    ) or self._misled(span)
                    misses.append(
                        (
                            would - got,
                            Finding(
                                "gateway",
                                text.format(words, part, *rates_apart(got, would)),
                                span,
                                stall=None,
                                doubt=doubt,
                            ),
                        )
                    )
        yield from _worst(misses)
        misses = []
        for span, fair, cost in self._windows(self._fair_cost, self._cost):
            if cost > _COST_PART * fair:
                text = f"the adapting gateway paid {figure_text(cost, fair)}, over {_COST_PART:.0%} of the {figure_text(fair, cost)} that its policy would, knowing the links"
                # After false drops the top priority keeps off that link for a while, at a price.
                doubt = self._misled(
                    (span[0] - UNSTEADY_SECONDS * (np.ptp(self._priorities) > 0), span[1])
                )
                misses.append(
                    (cost - fair, Finding("gateway", text, span, stall=None, doubt=doubt))
                )
        yield from _worst(misses)

    def _windows(self, *by_step: Floats) -> Iterator[tuple[Span, float, float]]:
        """One from each step on, with two means over it. A shorter run is one window."""
        edges = self._edges
        first, second = (np.append(0, np.cumsum(each * np.diff(edges))) for each in by_step)
        for n, start in enumerate(edges[:-1].tolist()):
            m = min(
                max(int(np.searchsorted(edges, start + _WINDOW_SECONDS - 0.25)), n + 1),
                len(edges) - 1,
            )
            if not n or edges[m] >= start + _WINDOW_SECONDS - 0.25:
                seconds = edges[m] - start
                yield (
                    (start, float(edges[m])),
                    (first[m] - first[n]) / seconds,
                    (second[m] - second[n]) / seconds,
                )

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
            for belief in (
                evidence.account.claims[n].links[i] for n in evidence.account.during(span)
            ):
                if (
                    belief.up < up
                    or belief.down < down
                    or (constant and belief.delay > uplink.delay)
                ):
                    return evidence.machine.crowded(span)
        return None


def _worst(misses: list[tuple[float, Finding]]) -> list[Finding]:
    """A failure before a doubt, and then the largest."""
    return [each for _, each in sorted(misses, key=lambda m: (m[1].verdict == "fail", m[0]))[-1:]]
