"""Did each link deliver what entered it, at its rate or trace, and with its loss and delay?

It takes what entered as it was, so it holds whatever the gateway did.
"""

import statistics
from collections.abc import Iterator

import numpy as np

from ...boundary import pings
from ...boundary.recording import Receipt
from ...description.gateway import DIRECTIONS, MTU
from ...description.units import rate_text
from ...errors import quoted
from ..allowance import chance
from ..causes.slow_links import frame_mbit, too_slow, unused
from ..evidence import Evidence
from ..findings import Finding, verdict_unless
from ..prediction.capacity import CHANGE_SECONDS
from ..readings.counters import MBIT_PER_BYTE, Way
from ..readings.machine import BEHIND_PACKETS
from ..windows.script import Period
from ..windows.spans import Span, length, pieces, with_pieces

_WINDOW_SECONDS = 2.0
_MOSTLY = 0.5  # of a phase: a queue that stands for longer holds more than one burst
_BURST_SECONDS = 0.05  # of its rate, that a shaper or the delay line lets out at once after a wait
_LEAST_PINGS = 3  # of which one at least meets no queue and no busy machine
_SLOWER_PART = 0.2  # by which the quickest ping may exceed the declared round trip,
_SLOWER_SECONDS = 0.02  # and the time that the hosts and switches of a slow machine add to it
_QUICKER_SECONDS = 0.002  # the delay line rounds to a millisecond each way
_UNLIKELY = 1e-6  # that random loss takes all of a link's pings
_OPENING_PACKETS = 4  # of a flow, that may pass before it is shed or after it was last totalled


def check(evidence: Evidence) -> Iterator[Finding]:
    for period in evidence.script.periods:
        for i in range(len(evidence.gateway.uplinks)):
            yield from _delay(evidence, period, i)
            for window in with_pieces(period.span, _WINDOW_SECONDS):
                for d in range(len(DIRECTIONS)):
                    yield from _too_fast(evidence, window, i, d)
                    yield from _too_slow(evidence, window, i, d)
    for way in evidence.ways:
        for i in np.flatnonzero(evidence.ledgers[way].entered[-1]).tolist():
            yield from _Crossing(evidence, way, i).findings()
    yield from _uncounted(evidence)
    yield from _receivers(evidence)


def _too_fast(evidence: Evidence, window: Span, i: int, d: int) -> Iterator[Finding]:
    counters, uplink = evidence.counters, evidence.gateway.uplinks[i]
    crossed = float(counters.rise(counters.crossed[:, i, d], window))
    # What crossed now left the shaper up to a delay and its jitter earlier.
    earlier = window[0] - 2 * float(evidence.gateway.longest_delay(uplink)) - _BURST_SECONDS
    steps = counters.touched((earlier, counters.times[counters.steps(window).stop]))
    most = evidence.capacity.most[steps, i, d].sum()
    if earlier > 0 and crossed > most * (1 + evidence.tolerance) + 2 * frame_mbit(
        evidence.gateway, i
    ):
        text = (
            f"from {window[0]:.1f} to {window[1]:.1f} s {evidence.link_name(i)} carried "
            f"{rate_text(crossed / length(window))} {DIRECTIONS[d]}, more than it can"
        )
        yield _finding(evidence, window, text, (1 - most / crossed) * length(window), i)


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
            yield _finding(evidence, window, text, short / owed * length(window), i, timed=False)


def _delay(evidence: Evidence, period: Period, i: int) -> Iterator[Finding]:
    uplink, name, counters = period.real.uplinks[i], evidence.link_name(i), evidence.counters
    span = period.span[0] + CHANGE_SECONDS, period.span[1]
    if uplink.state != "up" or length(span) <= 0:
        return
    own = evidence.recording.round_trips[i]
    trips = [(at, ms / 1000) for at, ms in own if span[0] <= at <= span[1] - ms / 1000]
    waits = counters.queue_seconds(i, 0) + counters.queue_seconds(i, 1)
    usual, spread = 2 * float(uplink.delay), 2 * float(uplink.jitter)

    def waited(flight: Span) -> float:
        steps = counters.touched(flight)
        return float(waits[steps.start : steps.stop + 1].max(initial=0))

    if not trips and _pings_were_due(evidence, period, i, length(span) - 2 * usual - waited(span)):
        text = f"{name} answered no ping from {span[0]:.1f} to {span[1]:.1f} s, though it is up"
        yield _finding(evidence, span, text, length(span), i)
    if len(trips) < _LEAST_PINGS:
        return
    quickest = min(seconds - waited((at, at + seconds)) for at, seconds in trips)
    # Besides the queue, a ping may wait for a whole frame each way.
    steps = counters.touched(span)
    rates = evidence.capacity.most[steps, i].sum(axis=0) / counters.seconds[steps].sum()
    frames = float((frame_mbit(evidence.gateway, i) / np.maximum(rates, MBIT_PER_BYTE)).sum())
    slowest = (usual + spread) * (1 + _SLOWER_PART) + _SLOWER_SECONDS + frames
    middle = statistics.median(seconds for _, seconds in trips)
    if quickest > slowest or middle < usual - spread - _QUICKER_SECONDS:
        text = (
            f"a round trip on {name} took {middle * 1000:.0f} ms, where its delay makes "
            f"{usual * 1000:g} ms"
        )
        yield _finding(evidence, span, text, length(span), i, timed=False)


def _pings_were_due(evidence: Evidence, period: Period, i: int, seconds: float) -> bool:
    """Whether a link was open to enough pings, and nothing can rightly have dropped them all."""
    counters, uplink = evidence.counters, period.real.uplinks[i]
    count = int(seconds / pings.gap(evidence.gateway.uplinks[i])) - 1
    unanswered = 1 - float(1 - uplink.loss) ** 2
    if count < _LEAST_PINGS or unanswered**count > _UNLIKELY or uplink.pps:
        return False
    dropping = counters.rise(counters.queue_drops, period.span)[i].any()
    stuck = counters.waiting[counters.steps(period.span), i].all(axis=0).any()
    return not dropping and not stuck


class _Crossing:
    """One way's packets on one link."""

    def __init__(self, evidence: Evidence, way: Way, link: int) -> None:
        self._evidence, self._way, self._link = evidence, way, link
        self._largest_packet = _largest_packet(evidence, way)
        track = evidence.counters.track(way)
        self._packets = {
            stage: np.diff(track.packets(stage)[:, link])
            for stage in ("offered", "delivered", "loss", "dead", "limit")
        }

    def findings(self) -> Iterator[Finding]:
        for period in self._evidence.script.periods:
            settled = period.span[0] + CHANGE_SECONDS * bool(period.changes), period.span[1]
            yield from self._fate(period, settled)
            for window in pieces(period.span, _WINDOW_SECONDS):
                yield from self._vanished(window)
        yield from self._vanished(self._evidence.script.span)

    def _fate(self, period: Period, span: Span) -> Iterator[Finding]:
        """Dead while the script says so, and otherwise as lossy as it says."""
        evidence, uplink = self._evidence, period.real.uplinks[self._link]
        first, last = evidence.counters.between(span)
        if evidence.counters.times[first] < span[0]:
            return
        delivered, lost, dead = (
            self._packets[stage][first:last].sum() for stage in ("delivered", "loss", "dead")
        )
        arrived, name = delivered + lost + dead, evidence.link_name(self._link)
        margin = evidence.tolerance * arrived
        if uplink.state != "up":
            text = f"{name} delivered {delivered:,.0f} of its packets, though it is dead"
            wrong = delivered > margin
        else:
            odds = np.array(float(uplink.loss))
            text = (
                f"{name} lost {lost + dead:,.0f} of its {arrived:,.0f} packets, "
                f"{'more' if lost + dead > arrived * odds else 'fewer'} than its loss explains"
            )
            wrong = abs(lost + dead - arrived * odds) > margin + chance(arrived, odds)
        if wrong:
            who = evidence.who(self._way)
            yield Finding("links", "fail", span, f"{who}: {text}", self._way, (self._link,))

    def _vanished(self, window: Span) -> Iterator[Finding]:
        """An overfull queue excuses as many packets as it dropped, and only at that time."""
        evidence, way, i = self._evidence, self._way, self._link
        ledger, steps = evidence.ledgers[way], evidence.counters.steps(window)
        gone = ledger.vanished_at_least[steps.stop, i] - ledger.vanished_at_most[steps.start, i]
        queue = evidence.counters.queue_drops[:, i, way.d]
        drops = queue[min(steps.stop + 1, len(queue) - 1)] - queue[max(steps.start - 1, 0)]
        # A fragment that is dropped is not counted by its payload.
        drops += self._packets["limit"][steps].sum() + self._packets["dead"][steps].sum()
        if not evidence.service(way).sparse(way.direction):
            drops += 1  # a packet can cross a short link while the counters are being read
        unexplained = float(gone - drops * self._largest_packet)
        entered = float(evidence.counters.rise(ledger.entered[:, i], window))
        if unexplained > evidence.tolerance * entered + MBIT_PER_BYTE:
            text = (
                f"{evidence.who(way)}: from {window[0]:.1f} to {window[1]:.1f} s at least "
                f"{rate_text(unexplained / length(window), evidence.demand(way))} vanished in "
                f"{evidence.link_name(i)}, where no drop was counted"
            )
            yield _finding(evidence, window, text, unexplained / evidence.demand(way), i, way)


def _largest_packet(evidence: Evidence, way: Way) -> float:
    """The most Mbit that one dropped frame can take with it."""
    service = evidence.service(way)
    if not service.command:
        return service.packet * MBIT_PER_BYTE
    fragments = max(evidence.counters.track(way).fragmented(), default=1)
    return max(service.packet, fragments * MTU) * MBIT_PER_BYTE


def _uncounted(evidence: Evidence) -> Iterator[Finding]:
    """Nor can one drop in a queue excuse a packet of each of its services."""
    counters = evidence.counters
    missing, entered = np.zeros((2, *counters.queue_drops.shape[1:]))
    for way, ledger in evidence.ledgers.items():
        track = counters.track(way)
        if not track.fragmented():  # one frame's drop is one packet's
            missing[:, way.d] += ledger.vanished_at_least[-1] / _largest_packet(evidence, way)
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
    evidence: Evidence,
    span: Span,
    text: str,
    seconds: float,
    link: int,
    way: Way | None = None,
    *,
    timed: bool = True,
) -> Finding:
    """`seconds` is how long the machine would have had to stall, to be the cause."""
    verdict, trouble = verdict_unless(evidence.machine.explains(span, seconds))
    return Finding("links", verdict, span, text + trouble, way, (link,), timed=timed)


def agrees(evidence: Evidence, receipt: Receipt) -> bool:
    """Whether a receiver's own total bears the links' counters out."""
    service = evidence.gateway.services[receipt.service]
    exact = service.sparse(receipt.direction) and service.protocol == "udp"
    slack = evidence.tolerance * receipt.least
    slack += 0 if exact else _OPENING_PACKETS * service.flows * service.packet
    return receipt.least - slack <= (receipt.received or 0) <= receipt.most + slack


def _receivers(evidence: Evidence) -> Iterator[Finding]:
    recording = evidence.recording
    behind = max(sample.overflow for sample in recording.samples)
    for receipt in (each for each in recording.receipts if not agrees(evidence, each)):
        counts = f"the receiver counted {receipt.received} bytes and the links {receipt.least}"
        if receipt.received is None:
            version = recording.environment.tools.get("iperf")
            why = f"iperf {version} gave no report that could be read, to check the links' count by"
        elif behind > BEHIND_PACKETS and receipt.received < receipt.least:
            why = f"{counts}; this machine's switch fell {behind:,} packets behind"
        else:
            why = f"{counts}; the cause is unknown"
        name = quoted(evidence.gateway.services[receipt.service].name)
        yield Finding("links", "inconclusive", None, f"{name} {receipt.direction}: {why}")
