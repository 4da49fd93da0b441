"""Did each link treat the packets that entered it as a link of its declaration would?

It takes what entered as it was, so it holds whatever the gateway did. Its margins are the
emulation's own precision, and do not depend on --tolerance.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...boundary.packets import PING, Packets
from ...description.digits import percent_text
from ...description.units import rates_apart
from ...errors import quoted
from ...model.numbers import Floats, Mask
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import Fate, count
from ..packets.wires import Wire
from ..schedule.capacity import (
    BYTES_PER_MBIT,
    LATE_SECONDS,
    RATE_ERROR,
    backlog,
    link_capacity,
    steady,
)
from ..schedule.spans import Span, length, seconds_in, united, within

FALSE_ALARMS = 0.001  # of all runs, by the tests of loss, bursts and jitter together
_DELAY_SECONDS, _DELAY_PART = 0.01, 0.1  # by which a delay may be longer than declared
_EARLY_SECONDS = 0.002  # and shorter: the delay line rounds to a millisecond at each end
# Of a window's packets, that must break a rule. A stall of the machine makes some packets late, but
# none early.
_MOST, _MANY, _FEW = 0.5, 0.25, 0.01
_LEAST_PACKETS = 3
_OVERFULL = 1.5  # times the declared size of a queue


def check(evidence: Evidence) -> Iterator[Finding]:
    random = sum(any(s.loss or s.jitter for s in wire.states) for wire in evidence.wires.values())
    # Bonferroni's rule. A wire has a test for each service and the pings, two of bursts and one of
    # jitter, and each test has two tails.
    tests = 2 * max(random, 1) * (len(evidence.gateway.services) + 4)
    for wire in evidence.wires.values():
        yield from _Link(evidence, wire, math.log(tests / FALSE_ALARMS)).findings()


def surprise(hits: Mask, odds: Floats) -> float:
    """Trials of those odds stray so far from their mean with a probability under exp(-surprise).
    That is Chernoff's bound: their number times a Kullback-Leibler divergence."""
    if not len(hits):
        return 0
    seen, due = float(hits.mean()), float(np.clip(odds.mean(), 1e-12, 1 - 1e-12))
    return len(hits) * sum(a * math.log(a / b) for a, b in ((seen, due), (1 - seen, 1 - due)) if a)


class _Link:
    def __init__(self, evidence: Evidence, wire: Wire, threshold: float) -> None:
        self._evidence, self._script, self._wire = evidence, evidence.script, wire
        self._threshold = threshold  # of a surprise
        # Those that were followed along the line, in the order in which they left the queue.
        followed = (wire.queue["entered"] >= 0) & (wire.queue["fate"] != Fate.ON_THE_WAY)
        self._line = wire.queue[followed]

    def findings(self) -> Iterator[Finding]:
        for rule in (self._rate, self._derate, self._drops, self._loss, self._delay, self._jitter):
            yield from rule()

    def _finding(self, text: str, span: Span | None, stall: float | None = math.inf) -> Finding:
        return Finding("links", f"{self._wire.name} {text}", span, link=self._wire.i, stall=stall)

    def _where(self, times: Floats, wrong: Mask, part: float) -> Iterator[tuple[Span, Mask]]:
        return self._evidence.where(times, wrong, part, _LEAST_PACKETS)

    def _some(self, rows: Packets) -> str:
        """How many packets, and whose, if all are of one service."""
        j, *others = np.unique(rows["service"]).tolist()
        if others or j == PING:
            return f"{count(rows):,} {'packets' if others else 'pings'}"
        return f"{count(rows):,} packets of {quoted(self._evidence.gateway.services[j].name)}"

    def _carried(self, span: Span, derate: float = 1) -> str:
        """Beside what it can carry, or could without a `derate`."""
        wire, capacity = self._wire, link_capacity(self._script, self._wire.i, self._wire.direction)
        carried = wire.sizes(wire.queue[within(wire.queue["dequeued"], [span])]).sum()
        most = np.ptp(capacity(np.array(span))) / derate
        got, due = rates_apart(*(each / BYTES_PER_MBIT / length(span) for each in (carried, most)))
        return f"it carried {got}, and has {due}"

    def _rate(self) -> Iterator[Finding]:
        """Each packet left the queue when the reference, fed the same arrivals, would let it."""
        wire, until = self._wire, self._evidence.recording.tapped.until
        stuck = wire.rows[(wire.rows["fate"] == Fate.ON_THE_WAY) & np.isnan(wire.rows["dequeued"])]
        rows = np.concatenate([wire.queue, stuck])
        came, left = np.append(wire.came, stuck["entered"]), np.fmin(rows["dequeued"], until)
        rows, came, left = rows[left >= 0], came[left >= 0].clip(0), left[left >= 0]
        slow, fast = (link_capacity(self._script, wire.i, wire.direction, f) for f in (min, max))
        sizes, frames = wire.sizes(rows), rows["frames"] * rows["weight"]
        late = backlog(slow, came, sizes, left - LATE_SECONDS, 1 - RATE_ERROR) < -wire.grain
        ahead = backlog(fast, came - LATE_SECONDS, sizes, left, 1 + RATE_ERROR) - sizes
        early = ahead > 2 * wire.grain
        if wire.pps:  # it lets up to a second of that through at once
            beyond = backlog(steady(wire.pps), came, frames, came, 1 + RATE_ERROR) - wire.pps
            early |= beyond > _LEAST_PACKETS * (2 + frames)
        declared = "its trace" if wire.uplink.trace(wire.direction) else "it declares"
        for span, own in self._where(came, late, _MANY):
            text = f"is slower than {declared}: with packets waiting, {self._carried(span)}"
            # For how long it stood: the time with packets waiting, less what they took to send.
            waiting = united(zip(came[own].tolist(), left[own].tolist(), strict=True))
            used = sizes[within(left, waiting)].sum() / max(
                np.diff(slow(np.array(waiting))).sum(), 1
            )
            yield self._finding(text, span, (1 - used) * seconds_in(waiting))
        for span, _ in self._where(came, early, _FEW):
            yield self._finding(f"is faster than {declared}: {self._carried(span)}", span, None)

    def _derate(self) -> Iterator[Finding]:
        """Unless the gateway is to adapt to it, a `derate` fails where it holds packets up."""
        rows = self._wire.rows[self._wire.rows["service"] >= 0]
        derate = self._wire.declared("derate", rows["entered"])
        waited = rows["dequeued"] - rows["entered"] > LATE_SECONDS
        held_up = waited | (rows["fate"] == Fate.LINK_QUEUE)
        wrong = held_up & (derate < 1) & (not self._script.adapt)
        for span, own in self._where(rows["entered"], wrong, _MOST):
            least = float(derate[own].min())
            text = f"is slower than it declares: {self._carried(span, least)} (derate={least:g})"
            yield self._finding(text, span, None)

    def _drops(self) -> Iterator[Finding]:
        """It dropped what found it dead or full, and besides its loss nothing else."""
        wire, rows, line = self._wire, self._wire.rows, self._line
        vanished, least = rows["fate"] == Fate.IN_THE_LINK, min(_LEAST_PACKETS, 1 + len(rows) // 50)
        for span, own in self._evidence.where(rows["entered"], vanished, 0, least):
            text = f"dropped {self._some(rows[own])}, which neither its queue nor its loss explains"
            yield self._finding(text, span)
        dead = ~within(line["dequeued"], wire.when(lambda link: link.state == "up"))
        for span, own in self._evidence.where(
            line["dequeued"], dead & ~np.isnan(line["left"]), 0, 1
        ):
            yield self._finding(f"delivered {self._some(line[own])}, though it is dead", span, None)
        most = _OVERFULL * wire.room(wire.came).max(initial=0) + 2 * wire.grain
        for span, _ in self._where(wire.came, wire.waiting(wire.came) > most, _MANY):
            yield self._finding("has a longer queue than it declares", span)

    def _loss(self) -> Iterator[Finding]:
        """Given the fate of the packet before it, each has known odds of being lost. Without bursts
        those are the link's loss. With them they follow Gilbert and Elliott's model."""
        wire, rows, burst = self._wire, self._line, float(self._wire.uplink.loss_burst or 0)
        unsure = wire.when(lambda link: link.state != "up" or not link.loss) + wire.changing("loss")
        # A burst may take some of a datagram's fragments, by odds that are not known.
        rows = rows[~within(rows["dequeued"], unsure) & ((rows["frames"] == 1) | (not burst))]
        loss, lost = wire.declared("loss", rows["dequeued"]), np.isnan(rows["left"])
        odds, after_a_loss = 1 - (1 - loss) ** rows["frames"], np.append(False, lost)[:-1]
        if burst:
            gaps = np.diff(rows["dequeued"], prepend=-np.inf)
            odds += (after_a_loss - loss) * np.exp(-gaps / (burst * (1 - loss)))
        groups = [(rows["service"] == j, "") for j in np.unique(rows["service"])]
        groups.append((~after_a_loss, " that followed one which came through"))
        groups.append((after_a_loss, " that followed a lost one"))
        for own, which in groups:
            if surprise(lost[own], odds[own]) > self._threshold:
                seen, due = float(lost[own].mean()), float(odds[own].mean())
                text = f"lost {percent_text(seen, due)} of {self._some(rows[own])}{which}"
                yield self._finding(f"{text}, where its loss makes {percent_text(due, seen)}", None)
                return

    def _flights(self) -> tuple[Packets, Floats, Floats, Floats]:
        """The packets that crossed the line, with the time that each took, its delay and jitter."""
        rows, changing = self._line, self._wire.changing("delay", "jitter")
        rows = rows[~np.isnan(rows["left"]) & ~within(rows["dequeued"], changing)]
        delay, jitter = (
            self._wire.declared(each, rows["dequeued"]) for each in ("delay", "jitter")
        )
        return rows, rows["left"] - rows["dequeued"], delay, jitter

    def _delay(self) -> Iterator[Finding]:
        """Each service's packets took its delay, give or take its jitter, and kept their order."""
        rows, flight, delay, jitter = self._flights()
        start = rows["dequeued"]
        # After the delay has fallen, packets wait for those that are still on the longer way.
        steps = zip(self._script.periods[1:], self._wire.states, strict=False)
        cleared = [period.changed_by + float(old.delay + old.jitter) for period, old in steps]
        ahead = np.maximum.accumulate([0, *cleared])[np.searchsorted(self._script.edges[1:], start)]
        longest = np.maximum(delay + jitter, ahead - start) * (1 + _DELAY_PART) + _DELAY_SECONDS
        for wrong, part in (
            (flight > longest, _MOST),
            (flight < delay - jitter - _EARLY_SECONDS, _FEW),
        ):
            for j in np.unique(rows["service"][wrong]):
                its = np.flatnonzero(rows["service"] == j)
                for span, own in self._where(start[its], wrong[its], part):
                    took, due = (np.median(each[its[own]]) * 1000 for each in (flight, delay))
                    text = f"took {took:.0f} ms for {self._some(rows[its[own]])}"
                    yield self._finding(
                        f"{text}, where its delay is {due:g} ms", span, length(span)
                    )
        overtaken = np.diff(rows["left"], prepend=-np.inf) < -_EARLY_SECONDS
        for span, own in self._where(start, overtaken, _FEW):
            yield self._finding(f"reordered {self._some(rows[own])}", span)

    def _jitter(self) -> Iterator[Finding]:
        """A quarter of all draws are over half the jitter, and a busy machine only adds to them."""
        _, flight, delay, jitter = self._flights()
        long, odds = (flight > delay + jitter / 2 - _EARLY_SECONDS)[jitter > 0], np.array([1 / 4])
        if surprise(long, odds) > self._threshold and long.mean() < odds[0]:
            spread = np.std((flight - delay)[jitter > 0]) * 1000
            text = f"has less jitter than it declares: its delay varied by {spread:.1f} ms"
            yield self._finding(text, None, None)
