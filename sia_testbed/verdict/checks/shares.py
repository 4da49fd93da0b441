"""From end to end: in each phase, did every share deliver what the plan predicts?

The other checks take what a source sent as given. This comparison does not, so it alone catches a
gateway that makes TCP send less. It is no fifth check: a miss that no stage explains fails
`steering`, or `links` if their queues dropped what the plan had room for.
"""

from dataclasses import dataclass, field

import numpy as np

from ...boundary.packets import Packets
from ...description.units import rates_apart
from ...model.numbers import Floats, Ints
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import TAKEN_BY, Fate, count, each_mbit, is_delivered
from ..packets.streams import Stream
from ..prediction.course import Course
from ..prediction.steady import Observed, Prediction, Predictor
from ..result import Verdict, worst
from ..schedule import deadlines
from ..schedule.durations import SHORTEST_WINDOW, too_sparse
from ..schedule.script import Period
from ..schedule.spans import Span, common, length, overlap, within
from ..schedule.stretches import last_deadline

_FEW_LOSSES = 30  # with fewer, TCP's rate swings by more than its range
_UNLUCKY_TCP = 0.25  # of its prediction: no run of bad luck leaves it less
_TCP_MEMORY_SECONDS = 3  # for which TCP may stay slow after a loss
_ON_TIME = 0.9  # of the shortest window: changes come a little later than scripted
_QUEUES = (Fate.LINK_QUEUE, Fate.PACKET_LIMIT)


@dataclass
class Reading:
    """One stream in one phase. Rates are Mbit/s, and arrays are by link."""

    span: Span
    rows: Packets
    sent: float
    entered: Floats
    delivered: Floats
    bad_luck: Floats  # what random loss took beyond its mean
    frames: Floats  # a second, that were delivered
    predicted: Floats = field(init=False)
    swing: Floats = field(init=False)  # by how much either way TCP may differ, under loss
    not_judged: str | None = None  # why not; empty if the phase was simply too short
    verdict: Verdict = "pass"  # of what is off


class Phase:
    def __init__(self, evidence: Evidence, period: Period, wrong_plans: list[Finding]) -> None:
        self._evidence, self.period = evidence, period
        self._timeline = self._plans(wrong_plans)
        windows = {stream.key: self._window(stream) for stream in evidence.demanded}
        start, end = period.span
        # In which all services were warm: the links' figures are of it.
        self.span: Span = max((w[1] for w in windows.values() if w), default=(start + end) / 2), end
        starts = np.array([time for time, _ in self._timeline] + [end]).clip(*self.span)
        self.claim, self.plan = self._timeline[int(np.diff(starts).argmax())][1]
        held = [
            plan
            for (_, (_, plan)), seconds in zip(self._timeline, np.diff(starts), strict=True)
            if seconds
        ]
        self.several_plans = any((plan != self.plan).any() for plan in held)
        self.readings = {s.key: self._read(s, windows[s.key]) for s in evidence.demanded}
        observed = {s.key: own for s in evidence.demanded if (own := self._observed(s))}
        self.predictor = Predictor(evidence.usage, evidence.script.adapt, observed)
        timeline = [
            (time, self.predictor.predict(period.real, plan)) for time, (_, plan) in self._timeline
        ]
        self.course = Course(period.real, timeline, period.span)
        by_span = {
            own: self.course.over(own)
            for own in {self.span, *(r.span for r in self.readings.values())}
        }
        self.prediction: Prediction = by_span[self.span]
        for (j, d), reading in self.readings.items():
            reading.predicted = by_span[reading.span].delivered[:, j, d]
            reading.swing = by_span[reading.span].swing[:, j, d]

    def _plans(self, wrong_plans: list[Finding]) -> list[tuple[float, tuple[int | None, Ints]]]:
        """From when each holds, with its claim. The referee's stands in for a wrong one. After a
        link's death, what is predicted is the plan without it from the first moment."""
        evidence, span, found = (
            self._evidence,
            self.period.span,
            list[tuple[float, tuple[int | None, Ints]]](),
        )
        dead = [i for i, uplink in enumerate(self.period.real.uplinks) if uplink.state != "up"]
        for n in evidence.account.during(span):
            own = common([evidence.account.spans[n]], [span]) or [span]
            right = None
            if not evidence.script.adapt and any(
                f.span and overlap(f.span, own[0]) > length(own[0]) / 2 for f in wrong_plans
            ):
                right = evidence.referee.plan(
                    self.period.told.with_dead(evidence.gateway.uplinks[i].name for i in dead)
                )
            found.append(
                (
                    own[0][0],
                    (n, evidence.account.allocations[n]) if right is None else (None, right),
                )
            )
        first = next((n for n, (_, (_, plan)) in enumerate(found) if not plan[dead].any()), 0)
        return [(span[0], found[first][1]), *found[first + 1 :]]

    def _window(self, stream: Stream) -> tuple[float, float] | None:
        """From when its rate is read, and from when it was warm. It starts after the warm-up, the
        deadlines and TCP's return, as far as those leave enough. None if the warm-up does not."""
        evidence, kind, (start, end) = self._evidence, stream.kind, self.period.span
        links = np.flatnonzero(
            np.any([plan[:, stream.j].any(axis=1) for _, (_, plan) in self._timeline], axis=0)
        )
        delay = max(
            (float(u.delay + u.jitter) for u in map(self.period.real.uplinks.__getitem__, links)),
            default=0,
        )
        latest, settling = end - SHORTEST_WINDOW * _ON_TIME, kind.settling(delay)
        if (warm := start + kind.warm_up(delay, adapt=evidence.script.adapt)) > latest:
            return None
        due = last_deadline(evidence.script, evidence.failures, self.period)
        warm = due + settling if start < due and warm < due + settling <= latest else warm
        if kind.round:  # at the start a sparse source needs no warm-up
            return warm * bool(self.period.changes), warm
        # Under loss TCP takes longer to forget its slow start, but half the window is kept.
        under_loss, _ = kind.under_loss(
            self.period.real, self._timeline[-1][1][1][:, stream.j, stream.d]
        )
        first = max(warm, min(start + under_loss, (warm + end) / 2))
        outages = stream.outages
        back = outages.end[
            outages.during((start, due)) & outages.over & (outages.end + settling <= latest)
        ]
        return max(
            first, (back.max(initial=-np.inf) + settling) if kind.falls_silent else first
        ), warm

    def _read(self, stream: Stream, window: tuple[float, float] | None) -> Reading:
        span = window[0] if window else sum(self.period.span) / 2, self.period.span[1]
        rows, links = stream.sent_in(span), len(self.period.real.uplinks)
        varying = self.several_plans or bool(self._evidence.gateway.traces)
        weights = stream.kind.weights(rows["sent"], span, varying=varying)

        def by_link(amounts: Floats) -> Floats:
            return np.bincount(rows["link"] + 1, amounts * weights, links + 1)[1:]

        luck = (rows["fate"] == Fate.LOSS) - stream.loss_odds(rows, self._evidence.wires)
        frames = rows["frames"] * rows["weight"] * (is_delivered(rows) & (rows["payload"] > 0))
        figures = each_mbit(rows), stream.goodput(rows), each_mbit(rows) * luck, frames
        reading = Reading(span, rows, float(each_mbit(rows) @ weights), *map(by_link, figures))
        if not window:
            reading.not_judged = ""
        elif stream.kind.round > length(span) * 1.001 and not stream.service.command:
            reading.not_judged = too_sparse(self._evidence.script, stream.service)
        return reading

    def _observed(self, stream: Stream) -> Observed | None:
        reading, kind = self.readings[stream.key], stream.kind
        if kind.share_out(reading.entered, reading.entered) is None:
            return None
        rows = reading.rows[reading.rows["payload"] > 0]
        frames = float(np.average(rows["frames"], weights=rows["payload"])) if len(rows) else 1
        return Observed(
            lambda planned: np.asarray(kind.share_out(planned, reading.entered)), frames
        )

    def margins(self, stream: Stream) -> Floats:
        """Of each share, and last of the total: the tolerance, or TCP's range where it has one."""
        reading, tolerance = self.readings[stream.key], self._evidence.tolerance
        usual = tolerance * max(stream.kind.rate, reading.predicted.sum())
        ranged = reading.swing > 0
        in_all = (
            reading.swing.sum() + tolerance * reading.predicted[~ranged].sum()
            if ranged.any()
            else usual
        )
        # The range of a small subflow may be less than a packet.
        least = tolerance * reading.predicted.sum() * bool(stream.kind.ceiling)
        return np.append(np.where(ranged, np.maximum(reading.swing, least), usual), in_all)

    def errors(self, stream: Stream) -> Floats:
        """As `margins`."""
        reading = self.readings[stream.key]
        return np.append(
            reading.delivered - reading.predicted, reading.delivered.sum() - reading.predicted.sum()
        )

    def judge(self, stream: Stream, of_the_stages: list[Finding]) -> list[Finding]:
        """Gives the stream's reading its verdict. Returns a finding, if no stage has one for it."""
        reading, evidence = self.readings[stream.key], self._evidence
        errors, margins = self.errors(stream), self.margins(stream)
        if reading.not_judged is not None or (abs(errors) <= margins).all():
            return []
        used = np.flatnonzero(reading.predicted + reading.entered).tolist()
        causes = [
            each.verdict
            for each in of_the_stages
            if overlap(each.span or reading.span, self.period.span)
            and each.stream in (None, stream.key)
            and each.link in (None, *used)
        ]
        if not causes and (why := self._why_unsteady(stream, reading, abs(errors) - margins)):
            reading.not_judged = why
            return []
        n = int((abs(errors) - margins)[:-1].argmax()) if (abs(errors) > margins)[:-1].any() else -1
        got, due = (
            np.append(each, each.sum())[n] for each in (reading.delivered, reading.predicted)
        )
        text = f"{stream.name}{f' on {evidence.link_name(n)}' * (n >= 0)}: "
        text += "{} measured, {} predicted: ".format(
            *rates_apart(got, due, due if reading.swing.any() else stream.kind.rate)
        )
        seconds = abs(errors[n]) / stream.kind.rate * length(reading.span)
        doubt = (
            evidence.machine.explains_slowness(reading.span, seconds)
            if stream.kind.falls_silent
            else evidence.machine.explains(reading.span, seconds)
        )
        dropped = reading.rows[np.isin(reading.rows["fate"], _QUEUES)]
        if len(dropped):
            text += f"{TAKEN_BY[Fate(dropped['fate'][0])]} dropped {count(dropped):,} of its packets: more came at once than they hold"
        else:
            text += stream.kind.why_off(reading.rows)
        doubt = doubt or evidence.machine.crowded(reading.span)
        finding = Finding(
            "links" if len(dropped) else "steering",
            text,
            self.period.span,
            stream.key,
            n if n >= 0 else None,
            doubt,
        )
        reading.verdict = worst(causes) if causes else finding.verdict
        return [] if causes else [finding]

    def _why_unsteady(self, stream: Stream, reading: Reading, misses: Floats) -> str | None:
        """Why a reading that `misses` its margins says nothing of the gateway."""
        kind, span, outages = stream.kind, reading.span, stream.outages
        packets = stream.service.flows * kind.burst * each_mbit(reading.rows).max(initial=0)
        luck = abs(np.append(reading.bad_luck, reading.bad_luck.sum()))
        if (misses <= luck).all():
            return "its links' random loss strayed from its mean by chance"
        if (misses <= luck + packets / length(span)).all():
            return "it has too few packets to tell by; raise --duration"
        memory = _TCP_MEMORY_SECONDS * kind.falls_silent
        lately = span[0] - memory, span[1]
        bounds = stream.bounds
        changing = common(bounds.spans(~bounds.settled), [(deadlines.START_SECONDS, np.inf)])
        failing = [
            (f.start, f.back_by if f.end < np.inf else f.plan_by) for f in self._evidence.failures
        ]
        moved = span[0] - kind.settling(float(self._evidence.gateway.longest_delay())), span[1]
        if (
            common([moved], changing + failing)
            or (outages.during(lately) & within(outages.start, changing + failing)).any()
        ):
            return "its flows were still moving, or TCP was backing off after an outage"
        both = np.concatenate([stream.sent_in(lately), stream.opposite.sent_in(lately)])
        if (
            self._overloaded(stream)
            or (np.isin(both["fate"], _QUEUES) & (both["sent"] < span[0])).any()
        ):
            return "a link was overloaded, and a full queue does not drop in proportion"
        losses = (
            np.count_nonzero(np.diff(both["fate"] == Fate.LOSS, prepend=False)) / 2
        )  # a burst is one
        if (
            kind.falls_silent
            and 0 < losses < _FEW_LOSSES
            and reading.delivered.sum() >= _UNLUCKY_TCP * reading.predicted.sum()
        ):
            return f"TCP swings with each loss, and {losses:.0f} are too few to judge by; raise --duration"
        return None

    def _overloaded(self, stream: Stream) -> bool:
        """Whether a queue held it back on a link that the plan, a trace or an estimate overloads."""
        evidence, span = self._evidence, self.readings[stream.key].span
        both = np.concatenate([stream.sent_in(span), stream.opposite.sent_in(span)])
        waits = np.fmax(both["dequeued"], both["entered"]) - both["sent"] > 2 * 0.03
        if not (
            np.isin(both["fate"], (*_QUEUES, Fate.OWN_QUEUE)) | (waits & stream.kind.falls_silent)
        ).any():
            return False
        load = np.einsum("ijd,ijdr->ir", self.plan[:, :, :2], evidence.usage)
        for i in np.flatnonzero(self.plan[:, stream.j].any(axis=1)).tolist():
            link = self.period.real.uplinks[i]
            if (
                link.up_trace
                or link.down_trace
                or (load[i] > np.array([link.up, link.down, link.pps or np.inf], float)).any()
            ):
                return True
        return evidence.script.adapt
