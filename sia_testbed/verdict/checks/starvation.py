"""A part of `limits`: did each service get its rate?"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import RST, Packets
from ...description.digits import percent_text
from ...description.units import rate_text, rates_apart
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import Fate, each_mbit, flow_name, is_delivered, is_lost, mbit
from ..packets.streams import Stream
from ..schedule.spans import Span, common, length, seconds_in, within, without

SERVED = 0.9  # of what it asks: with less, a service is starved
_TELLING = 0.25  # of what is missing: drops that come to less are not the whole cause
NO_MACHINE_CAUSES = (Fate.SHED, Fate.DEAD_LINK, Fate.METER, Fate.REFUSED, Fate.NAT)


def check(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    if stream.running:
        yield from (_starved if stream.service.min_rate is None else _min_rate)(evidence, stream)


def _starved(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    kind, spans = stream.kind, without(stream.running, _giving_way(evidence, stream))
    if stream.goodput(stream.rows).any():  # no deadline excuses that it got nothing at all
        spans = without(spans, _until_a_deadline(evidence, stream))
    rows, asked = stream.rows[within(stream.rows["sent"], spans)], stream.asks(spans)
    got = float(stream.goodput(rows).sum())
    declared = mbit(rows[np.isin(rows["fate"], (Fate.LOSS, Fate.ON_THE_WAY))])
    # A source that asks by the clock, and not by its packets, may be a burst behind at each end.
    odd = len(spans) * kind.grain(rows) * kind.is_waited_for
    if (missing := SERVED * asked - got - declared - odd) > 0:
        mean, wanted = rates_apart(got / seconds_in(spans), asked / seconds_in(spans))
        text = f" is starved: it got {mean} of the {wanted} that it asks"
        yield _finding(stream, text, spans, missing / kind.rate)


def _until_a_deadline(evidence: Evidence, stream: Stream) -> list[Span]:
    """The times after its start or a change, in which it is not yet owed its rate. They excuse only
    what the gateway then mends: not shedding that outlasts them, nor the lack of any link for
    longer than its max_outage."""
    kind, adapt, end = stream.kind, evidence.script.adapt, evidence.script.span[1]
    warm_up = kind.warm_up(float(evidence.gateway.longest_delay()), adapt=adapt)
    starts = [(start, start + warm_up) for start, _ in stream.running if kind.falls_silent or adapt]
    mended = common(stream.transitions, [(0, end)])
    lasting = [span for span in stream.shed if not within(np.array(span[1]), mended)]
    allowed = stream.service.max_outage or 0
    linkless = [span for span in stream.without_a_link if length(span) > allowed]
    return starts + without(stream.transitions, linkless + lasting)


def _min_rate(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    needed, seconds = float(stream.service.min_rate or 0), seconds_in(stream.running)
    delivered = stream.mean_rates()[1] * length(evidence.script.span) / seconds
    # One that needs all of its rate gets the same tolerance as its shares do.
    if delivered < (least := min(needed, stream.kind.rate * (1 - evidence.tolerance))):
        mean, limit = rates_apart(delivered, needed)
        text = f": it delivered {mean}, under its min_rate of {limit}"
        yield _finding(stream, text, stream.running, (1 - delivered / least) * seconds)


def _giving_way(evidence: Evidence, stream: Stream) -> list[Span]:
    """When it lacked room, where --shed or a higher priority on its links makes that acceptable."""
    service, short = stream.service, stream.shed + stream.crowded
    links = [i for i, uplink in enumerate(evidence.gateway.uplinks) if service.may_use(uplink)]
    if evidence.settings.shed:
        if stream.kind.is_waited_for:  # loss leaves TCP less room than the link has
            short += evidence.script.when(lambda real: any(real.uplinks[i].loss for i in links))
        return short + stream.without_a_link
    higher = [each.rows for each in evidence.demanded if each.service.priority > service.priority]
    sent = [
        rows["sent"][np.isin(rows["link"], links) & is_delivered(rows)] for rows in higher if short
    ]
    times = np.sort(np.concatenate([[], *sent]))
    spans = without(short, stream.without_a_link)
    return [span for span in spans if np.ptp(np.searchsorted(times, (span[0] - 1, span[1])))]


def _finding(stream: Stream, text: str, spans: list[Span], seconds: float) -> Finding:
    """With its cause. It fell short by so many `seconds` of its traffic."""
    rows = stream.rows[within(stream.rows["sent"], spans)]
    lost = np.bincount(rows["fate"], each_mbit(rows) * is_lost(rows), len(Fate)).astype(float)
    lost[Fate.SHED] = sum(map(stream.shed_mbit, spans))
    fate, linkless = Fate(int(lost.argmax())), seconds_in(common(stream.without_a_link, spans))
    reset = _reset(stream)
    if linkless > (1 - SERVED) * seconds_in(spans):
        cause = f"for {linkless:.1f} s of that time it had no link"
    else:
        cause = reset or _taken_by(stream, spans, fate, lost[fate])
    stall = None if linkless or reset or fate in NO_MACHINE_CAUSES else seconds
    return Finding("limits", f"{stream.name}{text}; {cause}", stream=stream.key, stall=stall)


def _taken_by(stream: Stream, spans: list[Span], fate: Fate, lost: float) -> str:
    """`fate` is that of most of what it lost, and took so many Mbit."""
    rows, asked = stream.rows[within(stream.rows["sent"], spans)], stream.asks(spans)
    sent = mbit(rows) / seconds_in(spans)
    too_little = f"it sent only {rate_text(sent, stream.kind.rate)}"
    if not lost:
        return too_little
    took = f"{stream.taken_by(fate)} took {percent_text(lost / max(asked, lost))}"
    if fate is Fate.METER and sent > stream.kind.rate / SERVED:
        sends, declares = rates_apart(sent, stream.kind.rate)
        return f"it sends {sends}, more than the {declares} that it declares, so {took}"
    if fate is Fate.METER:
        burst = f"its burst ({int(stream.service.burst_bytes(stream.direction)):,} bytes)"
        return f"{took}: more came at once than {burst} or a link's share or buffer allows"
    if lost > _TELLING * (asked - stream.goodput(rows).sum()) or not sent:
        return took
    part = percent_text(lost / mbit(rows))
    return f"{too_little}, since {stream.taken_by(fate)} took {part} of that"


def _reset(stream: Stream) -> str | None:
    """Of a connection that was reset, and that no other took the place of."""
    outages = stream.outages
    rows: Packets = np.concatenate([stream.with_the_routers, stream.opposite.with_the_routers])
    gone = np.isin(rows["flow"], outages.flow[~outages.over & ~outages.shed])
    if not len(resets := rows[gone & (rows["tcp_flags"] & RST != 0)]):
        return None
    name, when = flow_name(int(resets["flow"][0])), np.fmin(resets["sent"], resets["arrived"]).min()
    return f"its connection from {name} was reset at {when:.1f} s, and it never connected again"
