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
from ..packets.rows import Fate, count, wire_bytes
from ..packets.wires import Wire
from ..schedule.capacity import BYTES_PER_MBIT, backlog, link_capacity, steady
from ..schedule.spans import Span, length, within

RATE_ERROR = 0.03  # of a shaper
LATE_SECONDS = 0.03  # by which a queue may let a packet out later, or sooner, than the reference
FALSE_ALARMS = 0.001  # of all runs, by the tests of loss, bursts and jitter together
_DELAY_SECONDS, _DELAY_PART = 0.01, 0.1  # by which a delay may be longer than declared
_EARLY_SECONDS = 0.002  # and shorter: the delay line rounds to a millisecond at each end
_MANY = 0.25  # of a window's packets: a stall of the machine holds up fewer
_FEW = 0.01  # the same, for what no stall causes
_LEAST_PACKETS = 3  # that a rule needs in a window
_OVERFULL = 1.5  # times the declared size of a queue


def check(evidence: Evidence) -> Iterator[Finding]:
    random = sum(any(s.loss or s.jitter for s in wire.states) for wire in evidence.wires.values())
    # Bonferroni's rule, over both tails of each wire's tests: by service, two of bursts, and jitter.
    threshold = math.log(2 * max(random, 1) * (len(evidence.gateway.services) + 4) / FALSE_ALARMS)
    for wire in evidence.wires.values():
        yield from _Link(evidence, wire, threshold).findings()


def surprise(hits: Mask, odds: Floats) -> float:
    """Trials of those odds stray so far from their mean with a probability under exp(-surprise).
    That is Chernoff's bound: their number times a Kullback-Leibler divergence."""
    if not len(hits):
        return 0
    seen, due = float(hits.mean()), float(np.clip(odds.mean(), 1e-12, 1 - 1e-12))
    terms = ((seen, due), (1 - seen, 1 - due))
    return len(hits) * sum(a * math.log(a / b) for a, b in terms if a)


class _Link:
    def __init__(self, evidence: Evidence, wire: Wire, threshold: float) -> None:
        self._evidence, self._wire, self._threshold = evidence, wire, threshold
        self._script, self._machine = evidence.script, evidence.machine
        # Those that were followed along the line, in the order in which they left the queue.
        line = wire.queue[
            ~np.isnan(wire.queue["entered"]) & (wire.queue["fate"] != Fate.ON_THE_WAY)
        ]
        self._line = line[line["dequeued"] >= 0]

    def findings(self) -> Iterator[Finding]:
        for rule in (self._rate, self._derate, self._queue, self._death, self._loss, self._delay):
            yield from rule()

    def _finding(self, text: str, span: Span | None, doubt: str | None = None) -> Finding:
        return Finding("links", f"{self._wire.name} {text}", span, link=self._wire.i, doubt=doubt)

    def _whose(self, rows: Packets) -> str:
        services = np.unique(rows["service"]).tolist()
        if len(services) > 1:
            return f"{count(rows):,} packets"
        owner = (
            "pings"
            if services == [PING]
            else f"packets of {quoted(self._evidence.gateway.services[services[0]].name)}"
        )
        return f"{count(rows):,} {owner}"

    def _rates(self, span: Span, *, declared: bool = False) -> tuple[str, str]:
        """What it carried, and what it can."""
        wire, capacity = self._wire, link_capacity(self._script, self._wire.i, self._wire.direction)
        sizes = wire_bytes(wire.queue[within(wire.queue["dequeued"], [span])], wire.uplink.framing)
        derate = wire.declared(lambda link: link.derate if declared else 1, np.array(sum(span) / 2))
        most = float(np.ptp(capacity(np.array(span))) / derate)
        return rates_apart(
            *(each / BYTES_PER_MBIT / length(span) for each in (float(sizes.sum()), most))
        )

    def _rate(self) -> Iterator[Finding]:
        """Each packet left the queue when the reference, fed the same arrivals, would let it."""
        wire, stuck = self._wire, self._wire.rows
        stuck = stuck[(stuck["fate"] == Fate.ON_THE_WAY) & np.isnan(stuck["dequeued"])]
        left = np.append(
            wire.queue["dequeued"], np.full(len(stuck), self._evidence.recording.tapped.until)
        )
        rows, came = (
            np.concatenate([wire.queue, stuck])[left >= 0],
            np.append(wire.came, stuck["entered"])[left >= 0].clip(0),
        )
        left, sizes = left[left >= 0], wire_bytes(rows, wire.uplink.framing)
        slow, fast = (
            link_capacity(self._script, wire.i, wire.direction, either) for either in (min, max)
        )
        late = backlog(slow, came, sizes, left - LATE_SECONDS, 1 - RATE_ERROR) < -wire.grain
        early = (
            backlog(fast, came - LATE_SECONDS, sizes, left, 1 + RATE_ERROR) > sizes + 2 * wire.grain
        )
        if wire.uplink.pps and wire.direction == "up":
            frames = (rows["frames"] * rows["weight"]).astype(float)
            early |= backlog(
                steady(wire.uplink.pps), came, frames, came, 1 + RATE_ERROR
            ) > wire.uplink.pps + _LEAST_PACKETS * (2 + frames)
        what = "its trace" if wire.uplink.trace(wire.direction) else "it declares"
        for span, own in self._evidence.where(came, late, _MANY, _LEAST_PACKETS):
            text = "is slower than {}: with packets waiting, it carried {} of {}".format(
                what, *self._rates(span)
            )
            yield self._finding(
                text, span, self._machine.explains(span, float(np.median((left - came)[own])))
            )
        for span, _ in self._evidence.where(came, early, _FEW, _LEAST_PACKETS):
            yield self._finding(
                "is faster than {}: it carried {}, and has {}".format(what, *self._rates(span)),
                span,
            )

    def _derate(self) -> Iterator[Finding]:
        """Unless the gateway is to adapt to it, a `derate` fails where it holds packets up."""
        rows = self._wire.rows[self._wire.rows["service"] >= 0]
        slower = self._wire.declared(lambda link: link.derate, rows["entered"]) < 1
        held_up = (rows["fate"] == Fate.LINK_QUEUE) | (
            rows["dequeued"] - rows["entered"] > 2 * LATE_SECONDS
        )
        wrong = slower & held_up & (not self._script.adapt)
        for span, own in self._evidence.where(rows["entered"], wrong, 2 * _MANY, _LEAST_PACKETS):
            derate = self._wire.declared(lambda link: link.derate, rows["entered"][own]).min()
            rates = self._rates(span, declared=True)
            yield self._finding(
                "is slower than it declares: it carried {} of {} (derate={:g})".format(
                    *rates, derate
                ),
                span,
            )

    def _queue(self) -> Iterator[Finding]:
        """It dropped only what found it full, and held no more than it declares."""
        wire, rows = self._wire, self._wire.rows[~np.isnan(self._wire.rows["entered"])]
        least = 1 if len(rows) < 100 else _LEAST_PACKETS
        for span, own in self._evidence.where(
            rows["entered"], rows["fate"] == Fate.IN_THE_LINK, 0, least
        ):
            text = (
                f"dropped {self._whose(rows[own])}, which neither its queue nor its loss explains"
            )
            yield self._finding(text, span, self._machine.explains(span))
        sizes = wire.queue_bytes(wire.came)
        overfull = (
            wire.waiting(wire.came)
            > _OVERFULL * sizes.max(initial=0) / sizes + 2 * wire.grain / sizes
        )
        for span, _ in self._evidence.where(wire.came, overfull, _MANY, _LEAST_PACKETS):
            yield self._finding(
                "has a longer queue than it declares", span, self._machine.explains(span)
            )

    def _death(self) -> Iterator[Finding]:
        wire, rows = self._wire, self._line
        dead = ~within(rows["dequeued"], wire.when(lambda link: link.state == "up"))
        for span, own in self._evidence.where(
            rows["dequeued"], dead & ~np.isnan(rows["left"]), 0, 1
        ):
            yield self._finding(f"delivered {self._whose(rows[own])}, though it is dead", span)

    def _loss(self) -> Iterator[Finding]:
        """Given the fate of the packet before it, each has known odds of being lost. Without bursts
        those are the link's loss. With them they follow Gilbert and Elliott's model."""
        wire, rows = self._wire, self._line
        unsure = wire.when(lambda link: link.state != "up") + wire.changing(lambda link: link.loss)
        loss = wire.declared(lambda link: link.loss, rows["dequeued"])
        kept = (
            (loss > 0)
            & ~within(rows["dequeued"], unsure)
            & ((rows["frames"] == 1) | (not wire.uplink.loss_burst))
        )
        rows, loss = rows[kept], loss[kept]
        lost, odds = np.isnan(rows["left"]), 1 - (1 - loss) ** rows["frames"]
        after_a_loss = np.append(False, lost)[:-1]
        if burst := float(wire.uplink.loss_burst or 0):
            gaps = np.diff(rows["dequeued"], prepend=-np.inf)
            odds += (after_a_loss - loss) * np.exp(-gaps / (burst * (1 - loss)))
        groups = [(rows["service"] == j, "") for j in np.unique(rows["service"])]
        groups += [
            (~after_a_loss, " that followed one that came through"),
            (after_a_loss, " that followed a lost one"),
        ]
        for own, which in groups:
            if surprise(lost[own], odds[own]) > self._threshold:
                seen, due = float(lost[own].mean()), float(odds[own].mean())
                text = f"lost {percent_text(seen, due)} of {self._whose(rows[own])}{which}, where its loss makes {percent_text(due, seen)}"
                yield self._finding(text, None, self._machine.explains(self._script.span))
                return

    def _delay(self) -> Iterator[Finding]:
        """Each service's packets took its delay, give or take its jitter, and kept their order."""
        wire, rows = self._wire, self._line[~np.isnan(self._line["left"])]
        rows = rows[
            ~within(rows["dequeued"], wire.changing(lambda link: (link.delay, link.jitter)))
        ]
        start, flight = rows["dequeued"], rows["left"] - rows["dequeued"]
        delay, jitter = (
            wire.declared(value, start) for value in (lambda s: s.delay, lambda s: s.jitter)
        )
        # After the delay has fallen, packets wait for those that are still on the longer way.
        ends = [
            (p.changed_by + float(s.delay + s.jitter))
            for p, s in zip(self._script.periods[1:], wire.states, strict=False)
        ]
        ahead = np.maximum.accumulate([-np.inf, *ends])[
            np.searchsorted(self._script.edges[1:-1], start)
        ]
        longest = np.maximum(delay + jitter, ahead - start)
        late = flight > longest * (1 + _DELAY_PART) + _DELAY_SECONDS
        early = flight < delay - jitter - _EARLY_SECONDS
        for j in np.unique(rows["service"][late | early]):
            its = rows["service"] == j
            for wrong, part in ((late, 2 * _MANY), (early, 5 * _FEW)):
                for span, own in self._evidence.where(start[its], wrong[its], part, _LEAST_PACKETS):
                    took, due = (float(np.median(each[its][own])) for each in (flight, delay))
                    text = f"took {took * 1000:.0f} ms for {self._whose(rows[its][own])}, where its delay is {due * 1000:g} ms"
                    yield self._finding(text, span, self._machine.explains(span, took - due))
        # A quarter of all draws are over half the jitter, and a busy machine only adds to them.
        long, odds = (flight > delay + jitter / 2 - _EARLY_SECONDS)[jitter > 0], np.array([0.25])
        if len(long) and long.mean() < odds[0] and surprise(long, odds) > self._threshold:
            yield self._finding(
                f"has less jitter than it declares: its delay varied by {np.std(flight[jitter > 0]) * 1000:.1f} ms",
                None,
            )
        overtaken = np.diff(rows["left"], prepend=-np.inf) < -_EARLY_SECONDS
        for span, own in self._evidence.where(start, overtaken, _FEW, _LEAST_PACKETS):
            yield self._finding(
                f"reordered {self._whose(rows[own])}", span, self._machine.explains(span)
            )
