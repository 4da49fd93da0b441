"""Did each link deliver what entered it, at its rate or trace, and with its loss and delay?

It takes what entered as it was, so it holds whatever the gateway did.

A phase's missed share fails this check too, where `causes/on_the_links.py` finds the cause.
"""

import itertools
import statistics
from collections.abc import Iterator

import numpy as np

from ...boundary import pings
from ...description.gateway import DIRECTIONS
from ...description.units import rate_text
from ..allowance import Allowance, Comparison, Reason, burst_packets, chance
from ..causes.slow_links import frame_mbit, same_bursts, too_slow, unused
from ..evidence import Evidence
from ..findings import Finding, verdict_unless
from ..prediction.capacity import CHANGE_SECONDS
from ..readings import receipts
from ..readings.counters import NEXT_TO_NOTHING, Way
from ..windows.script import Period
from ..windows.spans import Span, length, pieces, with_pieces

_WINDOW_SECONDS = 2.0
_BUSIEST_SECONDS = 1.0  # longer than a burst of loss, and shorter than flows stay on a link
_MOSTLY = 0.5  # of a phase: a queue that stands for longer holds more than one burst
_BURST_SECONDS = 0.05  # of its rate, that a shaper or the delay line lets out at once after a wait
_STOOD_SECONDS = 0.25  # of a queue, in which a rate shows to within
_PLAINLY_SLOW = 0.1  # this
_LEAST_PINGS = 3  # of which one at least meets no queue and no busy machine
_SLOWER_PART = 0.2  # by which the quickest ping may exceed the declared round trip,
_SLOWER_SECONDS = 0.02  # and the time that the hosts and switches of a slow machine add to it
_QUICKER_SECONDS = 0.002  # the delay line rounds to a millisecond each way
_UNLIKELY = 1e-6  # that random loss takes all of a link's pings


def check(evidence: Evidence) -> Iterator[Finding]:
    for period, i in itertools.product(
        evidence.script.periods, range(len(evidence.gateway.uplinks))
    ):
        if period.real.uplinks[i].state == "up":
            yield from _delay(evidence, period, i)
        for window, d in itertools.product(with_pieces(period.span, _WINDOW_SECONDS), (0, 1)):
            yield from _too_fast(evidence, window, i, d)
            yield from _too_slow(evidence, window, i, d)
    if evidence.script.adapt:
        yield from _slow_behind_a_shaper(evidence)
    for way in evidence.ways:
        for i in np.flatnonzero(evidence.ledgers[way].entered[-1]).tolist():
            yield from _Crossing(evidence, way, i).findings()
    yield from _uncounted(evidence)
    for text in receipts.disagreements(evidence.gateway, evidence.recording, evidence.tolerance):
        yield Finding("links", "inconclusive", None, text)


def _too_fast(evidence: Evidence, window: Span, i: int, d: int) -> Iterator[Finding]:
    counters, uplink = evidence.counters, evidence.gateway.uplinks[i]
    crossed = float(counters.rise(counters.crossed[:, i, d], window))
    # What crossed now left the shaper up to a delay and its jitter earlier.
    earlier = window[0] - 2 * float(evidence.gateway.longest_delay(uplink)) - _BURST_SECONDS
    steps = counters.touched((earlier, counters.times[counters.steps(window).stop]))
    most = evidence.capacity.most[steps, i, d].sum() * (1 + evidence.tolerance)
    most += 2 * frame_mbit(evidence.gateway, i)  # one at each end
    if earlier > 0 and crossed > most:
        mbit = rate_text(crossed / length(window))
        text = f"{evidence.link_name(i)} carried {mbit} {DIRECTIONS[d]}, more than it can"
        yield _finding(evidence, window, text, 1 - most / crossed, i)


def _too_slow(evidence: Evidence, window: Span, i: int, d: int) -> Iterator[Finding]:
    """Only where that cost packets, or let its queue grow for long: a link may be slower than it
    declares, if all still fits."""
    counters, steps = evidence.counters, evidence.counters.steps(window)
    lost = float(counters.rise(counters.entered[:, i, d] - counters.carried[:, i, d], window))
    growth = float(counters.rise(counters.waiting[:, i, d], window))
    drops = float(counters.rise(counters.queue_drops[:, i, d], window))
    lost = min(lost - growth, drops * frame_mbit(evidence.gateway, i))
    if length(window) > _WINDOW_SECONDS and counters.standing(i, d)[steps].mean() > _MOSTLY:
        lost += growth
    owed = evidence.capacity.owed[steps, i, d].sum()
    if lost > evidence.tolerance * owed > 0:
        short = min(unused(evidence, i, d, steps), lost)
        if short > evidence.tolerance * owed:
            mbit = float(counters.rise(counters.carried[:, i, d], window)) / length(window)
            text = too_slow(evidence, i, d, mbit, window)
            doubt = evidence.machine.explains_slow_link(window, short / owed * length(window))
            verdict, trouble = verdict_unless(doubt)
            yield Finding("links", verdict, window, text + trouble, links=(i,))


def _slow_behind_a_shaper(evidence: Evidence) -> Iterator[Finding]:
    """An adapting gateway keeps a link's queue short, so a slow link costs it no packets. Its rate
    shows all the same, in the moments of the whole run in which that queue stood."""
    counters, span = evidence.counters, evidence.script.span
    steps = counters.steps(span)
    for i, d in np.ndindex(counters.waiting.shape[1:]):
        standing = counters.standing(i, d)[steps]
        short = unused(evidence, i, d, steps) - frame_mbit(evidence.gateway, i)
        for spell in same_bursts(evidence, i, d, steps):
            standing[spell] = False
            short -= unused(evidence, i, d, spell)
        seconds = float(counters.seconds[steps] @ standing)
        owed = float(evidence.capacity.owed[steps, i, d] @ standing)
        if seconds >= _STOOD_SECONDS and short > _PLAINLY_SLOW * owed:
            text = (
                f"{evidence.link_name(i)} is slower than it should be: while its queue stood, it "
                f"carried at most {1 - short / owed:.0%} of its rate {DIRECTIONS[d]}"
            )
            verdict, trouble = verdict_unless(
                evidence.machine.explains(span, short / owed * seconds)
            )
            yield Finding("links", verdict, None, text + trouble, links=(i,))


def _delay(evidence: Evidence, period: Period, i: int) -> Iterator[Finding]:
    uplink, name, counters = period.real.uplinks[i], evidence.link_name(i), evidence.counters
    start, end = period.span[0] + CHANGE_SECONDS, period.span[1]
    flights = [(at, at + ms / 1000) for at, ms in evidence.recording.round_trips[i]]
    flights = [flight for flight in flights if start <= flight[0] and flight[1] <= end]
    waits = counters.ping_seconds(i)
    usual, spread = 2 * float(uplink.delay), 2 * float(uplink.jitter)

    def queued(span: Span) -> float:
        steps = counters.touched(span)
        return float(waits[steps.start : steps.stop + 1].max(initial=0))

    open_for = end - start - usual - spread - queued(period.span)
    if not flights and _pings_were_due(evidence, period, i, open_for):
        yield _finding(evidence, period.span, f"{name} answered no ping, though it is up", 1, i)
    if len(flights) < _LEAST_PINGS:
        return
    quickest = min(length(flight) - queued(flight) for flight in flights)
    middle = statistics.median(map(length, flights))
    # Besides the queue, a ping may wait for a whole frame each way.
    steps = counters.touched((start, end))
    rates = evidence.capacity.most[steps, i].sum(axis=0) / counters.seconds[steps].sum()
    frames = float((frame_mbit(evidence.gateway, i) / np.maximum(rates, NEXT_TO_NOTHING)).sum())
    too_long = quickest > (usual + spread) * (1 + _SLOWER_PART) + _SLOWER_SECONDS + frames
    too_short = middle < usual - spread - _QUICKER_SECONDS
    if too_long or too_short:
        text = (
            f"a round trip on {name} took {middle * 1000:.0f} ms, where its delay makes "
            f"{usual * 1000:g} ms"
        )
        yield _finding(evidence, period.span, text, 1, i)


def _pings_were_due(evidence: Evidence, period: Period, i: int, seconds: float) -> bool:
    """Whether a link was open to enough pings, and nothing can rightly have dropped them all."""
    counters, uplink = evidence.counters, period.real.uplinks[i]
    count = int(seconds / pings.gap(evidence.gateway.uplinks[i])) - 1
    unanswered = 1 - float(1 - uplink.loss) ** 2
    if uplink.loss_burst:  # pings within one burst share its fate
        count = min(count, int(seconds / float(uplink.loss_burst)))
    if count < _LEAST_PINGS or unanswered**count > _UNLIKELY or uplink.pps:
        return False
    dropping = counters.rise(counters.queue_drops, period.span)[i].any()
    stuck = counters.waiting[counters.steps(period.span), i].all(axis=0).any()
    return not dropping and not stuck


class _Crossing:
    """One way's packets on one link."""

    def __init__(self, evidence: Evidence, way: Way, link: int) -> None:
        self._evidence, self._way, self._link = evidence, way, link
        track = evidence.counters.track(way)
        self._packets = {
            stage: np.diff(track.packets(stage)[:, link])
            for stage in ("offered", "delivered", "loss", "dead", "limit")
        }

    def findings(self) -> Iterator[Finding]:
        for period in self._evidence.script.periods:
            yield from self._fate(period)
            for window in pieces(period.span, _WINDOW_SECONDS):
                yield from self._vanished(window)
        yield from self._vanished(self._evidence.script.span)

    def _fate(self, period: Period) -> Iterator[Finding]:
        """Dead while the script says so, and otherwise as lossy as it says."""
        evidence = self._evidence
        uplink = period.real.uplinks[self._link].going(self._way.direction)
        start = period.span[0] + (CHANGE_SECONDS if period.changes else 0)
        first, last = evidence.counters.between((start, period.span[1]))
        if evidence.counters.times[first] < start:
            return
        delivered, to_chance, dead = (
            self._packets[stage][first:last].sum() for stage in ("delivered", "loss", "dead")
        )
        arrived, lost = delivered + to_chance + dead, to_chance + dead
        odds = np.array(float(uplink.loss) if uplink.state == "up" else 1)
        each = burst_packets([uplink], self._busiest((start, period.span[1])))
        allowed = float(chance(arrived, odds, each)) if uplink.state == "up" else 0
        by_chance = Allowance(Reason.CHANCE, under=allowed, over=allowed)
        found = Comparison(lost, float(arrived * odds), evidence.tolerance * arrived, (by_chance,))
        if found.holds:
            return
        what = f"delivered {delivered:,.0f} of its packets, though it is dead"
        if uplink.state == "up":
            more = "more" if found.error > 0 else "fewer"
            what = f"lost {lost:,.0f} of its {arrived:,.0f} packets, {more} than its loss explains"
        text = f"{evidence.who(self._way)}: {evidence.link_name(self._link)} {what}"
        yield _finding(evidence, period.span, text, found.miss / arrived, self._link, self._way)

    def _busiest(self, span: Span) -> float:
        """Packets a second. A burst takes them at that rate, however soon their flows moved on."""
        steps = self._evidence.counters.steps
        return max(
            float(self._packets["offered"][steps(piece)].sum()) / length(piece)
            for piece in pieces(span, _BUSIEST_SECONDS)
        )

    def _vanished(self, window: Span) -> Iterator[Finding]:
        """An overfull queue excuses as many packets as it dropped, and only at that time."""
        evidence, way, i = self._evidence, self._way, self._link
        ledger, steps = evidence.ledgers[way], evidence.counters.steps(window)
        gone = ledger.vanished_at_least[steps.stop, i] - ledger.vanished_at_most[steps.start, i]
        queue = evidence.counters.queue_drops[:, i, way.d]
        # Queues are not read in one instant with the counters, so one sample more counts each way.
        # The first has none before it: of its drops, only those that were missed by then are past.
        missed_at_first = min(queue[0], ledger.vanished_at_most[0, i] / ledger.largest_packet)
        earlier = queue[steps.start - 1] if steps.start else missed_at_first
        drops = queue[min(steps.stop + 1, len(queue) - 1)] - earlier
        # A fragment that is dropped is not counted by its payload.
        drops += self._packets["limit"][steps].sum() + self._packets["dead"][steps].sum()
        if not evidence.service(way).sparse(way.direction):
            drops += 1  # a packet can cross a short link while the counters are being read
        unexplained = float(gone - drops * ledger.largest_packet)
        entered = float(evidence.counters.rise(ledger.entered[:, i], window))
        if unexplained > evidence.tolerance * entered + NEXT_TO_NOTHING:
            text = (
                f"{evidence.who(way)}: at least "
                f"{rate_text(unexplained / length(window), evidence.demand(way))} vanished in "
                f"{evidence.link_name(i)}, where no drop was counted"
            )
            yield _finding(evidence, window, text, unexplained / max(entered, unexplained), i, way)


def _uncounted(evidence: Evidence) -> Iterator[Finding]:
    """Nor can one drop in a queue excuse a packet of each of its services."""
    counters = evidence.counters
    missing, entered = np.zeros((2, *counters.queue_drops.shape[1:]))
    for way, ledger in evidence.ledgers.items():
        track = counters.track(way)
        if not track.fragmented():  # one frame's drop is one packet's
            missing[:, way.d] += ledger.vanished_at_least[-1] / ledger.largest_packet
            entered[:, way.d] += track.packets("offered")[-1]
    surplus = missing - counters.queue_drops[-1]
    for i, d in np.argwhere(surplus > evidence.tolerance * entered + 1).tolist():
        text = (
            f"{missing[i, d]:,.0f} packets vanished in {evidence.link_name(i)} {DIRECTIONS[d]}, "
            f"and its queue dropped only {counters.queue_drops[-1, i, d]:,.0f}"
        )
        verdict, trouble = verdict_unless(evidence.machine.at_its_limit(evidence.script.span))
        yield Finding("links", verdict, None, text + trouble, links=(i,))


def _finding(
    evidence: Evidence, span: Span, text: str, part: float, link: int, way: Way | None = None
) -> Finding:
    """`part` is how much of the span's traffic went wrong."""
    verdict, trouble = verdict_unless(evidence.machine.explains(span, part * length(span)))
    return Finding("links", verdict, span, text + trouble, way, (link,))
