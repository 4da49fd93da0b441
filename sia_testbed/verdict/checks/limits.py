"""Did each service get what it needs over the whole run, by its limits and by its programs?"""

from collections.abc import Iterator
from enum import Enum

import numpy as np

from ...description.digits import figure_text, percent_text
from ...description.gateway import DIRECTIONS
from ...description.units import rate_text, rates_apart
from ...errors import quoted
from ...model.numbers import Mask
from ...processes import ending
from ..allowance import Allowance, Comparison, Reason, burst_packets, chance
from ..evidence import Evidence
from ..findings import Excuse, Finding, Remark, verdict_unless
from ..readings.counters import MBIT_PER_BYTE, Way
from ..readings.round_trips import Trip
from ..windows.spans import Span, length

_HOSTS_MS = 2  # that hosts and switches may add to a round trip
_AROUND_SECONDS = 0.5  # either side of a slow ping, in which what delayed it is looked for
_COUNTING_SECONDS = 0.1  # by which a queue's drop is noticed later than the outage that it is of
_QUOTED_CHARACTERS = 300  # of a log: its last few lines. The result's folder has the rest
_ROUNDING = 1e-9


class _Place(Enum):
    RANDOM = "the links' random loss"
    DEAD = "dead links"
    QUEUES = "full queues"
    LIMITS = "packet limits"
    GATEWAY = "the gateway's shedding and drops"


def check(evidence: Evidence) -> Iterator[Remark]:
    yield from _failed_programs(evidence)
    for way in evidence.ways:
        for limit in (_max_loss, _max_rtt, _max_outage, _min_rate):
            yield from limit(evidence, way)


def _failed_programs(evidence: Evidence) -> Iterator[Finding]:
    for j, role, code, log in evidence.recording.failed_programs:
        end = log.strip()[-_QUOTED_CHARACTERS:]
        text = f"the {role} of {quoted(evidence.gateway.services[j].name)} {ending(code)}; "
        text += f"its log ends with {quoted(end)}" if end else "its log is empty"
        yield Finding("limits", "fail", None, text)


def _finding(evidence: Evidence, way: Way, span: Span, text: str, doubt: str | None) -> Finding:
    verdict, trouble = verdict_unless(doubt)
    text = f"{evidence.who(way)}: {text}{trouble}"
    return Finding("limits", verdict, span, text, way, over_the_run=True)


def _max_loss(evidence: Evidence, way: Way) -> Iterator[Remark]:
    service, got, counters = evidence.service(way), evidence.got[way], evidence.counters
    if service.max_loss is None or not (got.loss or got.shed):
        return
    seconds, lost = length(evidence.script.span), np.diff(evidence.ledgers[way].lost)
    parts = _losses(evidence, way)
    # Mbit. TCP that is shed falls silent, and what it then keeps back is lost to it all the same.
    kept_back = max(got.shed * seconds - parts[_Place.GATEWAY], 0)
    parts[_Place.GATEWAY] += kept_back
    whole = got.sent * seconds + kept_back
    loss, limit = min(sum(parts.values()) / whole, 1), float(service.max_loss)
    if loss <= limit:
        return

    short = [span for span in got.outages if length(span) <= (service.max_outage or 0)]
    excused = counters.during([(start, end + _COUNTING_SECONDS) for start, end in short])
    in_short = lost[excused].sum() + (kept_back if short == got.outages != [] else 0)
    allowances = (
        Allowance(Reason.SHORT_OUTAGES, over=float(in_short / whole)),
        Allowance(Reason.CHANCE, over=_bad_luck(evidence, way, ~excused) / whole),
    )
    comparison = Comparison(loss, limit, _ROUNDING, allowances)
    for allowance in comparison.needed:
        yield Excuse(
            way, None, allowance.reason, f"{percent_text(comparison.error)} over its max_loss"
        )
    if comparison.holds:
        return

    worst = max(evidence.script.periods, key=lambda period: lost[counters.steps(period.span)].sum())
    # The machine can drop packets in the switch, or bunch them so that a queue does.
    its_doing = parts[_Place.QUEUES] + parts[_Place.GATEWAY] - got.shed * seconds
    doubt = None
    if its_doing / whole >= comparison.miss:
        doubt = evidence.machine.explains(worst.span, comparison.miss * seconds)
    most = max(parts, key=lambda place: parts[place])
    amount = percent_text(loss, limit)
    what = f"{amount} of it was shed or lost" if got.shed else f"it lost {amount}"
    text = (
        f"{what}, over its max_loss of {limit * 100:g}%; "
        f"{most.value} took {percent_text(parts[most] / whole)}"
    )
    yield _finding(evidence, way, worst.span, text, doubt)


def _losses(evidence: Evidence, way: Way) -> dict[_Place, float]:
    """In Mbit."""
    ledger = evidence.ledgers[way]
    totals = {
        _Place.RANDOM: ledger.random,
        _Place.DEAD: ledger.dead,
        _Place.QUEUES: ledger.vanished,
        _Place.LIMITS: ledger.limit,
        _Place.GATEWAY: ledger.in_gateway + ledger.past_links,
    }
    last = evidence.got[way].last_sample
    return {place: float(np.sum(total[last] - total[0])) for place, total in totals.items()}


def _bad_luck(evidence: Evidence, way: Way, counted: Mask) -> float:
    """The Mbit that random loss took beyond its mean in the `counted` steps, within chance."""
    service, ledger = evidence.service(way), evidence.ledgers[way]
    lost = np.diff(ledger.random, axis=0) * counted[:, None]
    arrived = lost + np.diff(ledger.delivered, axis=0) * counted[:, None]
    mean = 0.0
    for period in evidence.script.periods:
        odds = [float(service.loss_on(u.going(way.direction))) for u in period.real.uplinks]
        mean += float(arrived[evidence.counters.steps(period.span)].sum(axis=0) @ odds)
    if not mean:
        return 0
    packet = service.packet * MBIT_PER_BYTE
    packets = arrived.sum() / packet
    used = (evidence.gateway.uplinks[i] for i in np.flatnonzero(arrived.any(axis=0)))
    burst = burst_packets(used, packets / length(evidence.script.span))
    most = chance(packets, np.array(mean / arrived.sum()), burst) * packet
    return float(np.clip(lost.sum() - mean, 0, most))


def _max_rtt(evidence: Evidence, way: Way) -> Iterator[Finding]:
    limit, trip = evidence.service(way).max_rtt, evidence.got[way].trip
    if limit is None:
        return
    if not trip:
        if evidence.got[way].delivered:
            text = f"{evidence.who(way)}: no ping came back to check its max_rtt by"
            yield Finding("limits", "inconclusive", None, text, way, over_the_run=True)
        return
    most = float(limit) * 1000
    if trip.ms <= most * (1 + evidence.tolerance) + _HOSTS_MS:
        return
    around = trip.time - _AROUND_SECONDS, trip.time + _AROUND_SECONDS
    links = [period.real.uplinks[trip.link] for period in evidence.script.during(around)]
    own = max(float(link.delay + link.jitter) for link in links) * 2000
    steps = evidence.counters.touched(around)
    waits = [evidence.counters.queue_seconds(trip.link, d)[steps].max() * 1000 for d in (0, 1)]
    why = f"the link's own delay makes {own:g} ms of it"
    if own <= most and sum(waits) > _HOSTS_MS:
        why += f", and the rest is the wait in its queue{_filled_by(evidence, trip, waits, around)}"
    before = (evidence.counters.own_queue_seconds(trip.link, Way(way.j, d)) for d in (0, 1))
    in_the_gateway = sum(float(wait[steps].max()) for wait in before) * 1000
    if own <= most and in_the_gateway > max(sum(waits), _HOSTS_MS):
        why = f"it waited up to {in_the_gateway:.0f} ms of that in its own queues in the gateway"
    doubt = None
    if own + sum(waits) + in_the_gateway <= most:  # neither the link nor its queue accounts for it
        held = evidence.machine.longest_stall(around) * 1000
        doubt = f"it stalled for {held:.0f} ms" if 2 * held >= trip.ms - most else None
    if own <= most:
        doubt = evidence.machine.at_its_limit(around) or doubt
    text = (
        f"its round trip on {evidence.link_name(trip.link)} was {trip.ms:.0f} ms at the 95th "
        f"percentile, over its max_rtt of {most:g} ms; {why}"
    )
    yield _finding(evidence, way, evidence.script.at(trip.time).span, text, doubt)


def _filled_by(evidence: Evidence, trip: Trip, waits: list[float], span: Span) -> str:
    d = int(np.argmax(waits))
    entered = {
        way: float(evidence.counters.rise(ledger.entered[:, trip.link], span))
        for way, ledger in evidence.ledgers.items()
        if way.d == d
    }
    if not any(entered.values()):
        return ""
    most = max(entered, key=lambda way: entered[way])
    return f" {DIRECTIONS[d]}, which {quoted(evidence.service(most).name)} fills"


def _max_outage(evidence: Evidence, way: Way) -> Iterator[Finding]:
    limit, span = evidence.service(way).max_outage, evidence.got[way].longest_outage
    if limit is not None and length(span) > limit:
        ms, most = length(span) * 1000, float(limit) * 1000
        text = (
            f"from {span[0]:.1f} s it delivered under 90% of what it sent for "
            f"{figure_text(ms, most)} ms, over its max_outage of {most:g} ms"
        )
        doubt = evidence.machine.explains(span, length(span) - float(limit))
        yield _finding(evidence, way, span, text, doubt)


def _min_rate(evidence: Evidence, way: Way) -> Iterator[Finding]:
    service, got = evidence.service(way), evidence.got[way]
    if service.min_rate is None or not got.running:
        return
    # One that needs all of its rate gets the same tolerance as its shares do.
    least = min(float(service.min_rate), evidence.demand(way) * (1 - evidence.tolerance))
    delivered, span = got.delivered / got.running, evidence.script.span
    if delivered >= least:
        return
    mean, needed = rates_apart(delivered, float(service.min_rate))
    text = (
        f"it delivered {mean}, under its min_rate of {needed}; "
        f"it sent {rate_text(got.sent / got.running, least)}"
    )
    seconds = (1 - delivered / least) * length(span)
    counters, total = evidence.counters, evidence.ledgers[way].goodput.sum(axis=1)
    periods = (p.span for p in evidence.script.periods if p.real.services[way.j].running)
    worst = min(periods, key=lambda own: float(counters.rise(total, own)) / max(length(own), 1e-9))
    yield _finding(evidence, way, worst, text, evidence.machine.explains(span, seconds))
