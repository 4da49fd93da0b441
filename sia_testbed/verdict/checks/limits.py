"""Did each service get what it needs, by its own packets over the whole run?"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import RST, Packets
from ...description.digits import figure_text, percent_text
from ...description.units import rate_text, rates_apart
from ...errors import NO_IPV6, quoted
from ...model.numbers import Ints
from ...processes import ending
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import TAKEN_BY, Fate, each_mbit, flow_name, is_delivered, is_lost, mbit
from ..packets.streams import Stream
from ..schedule import deadlines
from ..schedule.durations import too_sparse
from ..schedule.spans import Span, common, length, seconds_in, within, without
from ..schedule.stretches import last_deadline

SERVED = 0.9  # of what it asks: with less, a service is starved
_HOSTS_MS = 2  # that hosts and switches may add to a round trip
_PERCENTILE = 0.95
_LEAST_PACKETS = 20  # of a flow, for it to have a percentile or a loss of its own
_AROUND_SECONDS = 0.5  # either side of a slow packet, in which what delayed it is looked for
_QUOTED_CHARACTERS = 300  # of a log: its last few lines. The result's folder has the rest
_WANT_OF_ROOM = (Fate.LINK_QUEUE, Fate.OWN_QUEUE, Fate.PACKET_LIMIT)


def check(evidence: Evidence) -> Iterator[Finding]:
    for j, role, code, log in evidence.recording.failed_programs:
        end = log.strip()[-_QUOTED_CHARACTERS:]
        text = f"the {role} of {quoted(evidence.gateway.services[j].name)} {ending(code)}; "
        yield Finding(
            "limits", text + (f"its log ends with {quoted(end)}" if end else "its log is empty")
        )
    for stream in evidence.demanded:
        rate = _starved if stream.service.min_rate is None else _min_rate
        found = [
            each
            for limit in (rate, _max_loss, _max_rtt, _max_outage)
            for each in limit(evidence, stream)
        ]
        yield from found or _unproven(evidence, stream)


def _finding(
    stream: Stream,
    text: str,
    doubt: str | None = None,
    span: Span | None = None,
    *,
    proven: bool = True,
) -> Finding:
    return Finding("limits", f"{stream.name}{text}", span, stream.key, doubt=doubt, proven=proven)


def is_quiet(stream: Stream) -> bool:
    """Whether its service, in every direction, asked for too little to prove anything."""
    both = (each for each in (stream, stream.opposite) if each.demanded)
    return all(
        s.asks(s.running) < s.kind.least_sent * s.kind.rate * seconds_in(s.running) for s in both
    )


def _unproven(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    service, rows = stream.service, stream.rows
    both = np.concatenate([rows, stream.opposite.rows])
    if stream.running and service.command and not mbit(both):
        what = "sent nothing to or from $SIA_SERVER"
        if len(both):
            what = f"sent {len(both):,} packets but no payload, as when a connection is refused"
        remedy = (
            f"its host tried IPv6, but {NO_IPV6}"
            if stream.j in evidence.recording.tried_ipv6
            else "see its log"
        )
        yield _finding(stream, f": its program {what}; {remedy}", proven=False)
    elif service.min_rate is None and is_quiet(stream):
        part = percent_text(
            mbit(stream.sent_in(evidence.script.span))
            / stream.kind.rate
            / seconds_in(stream.running)
        )
        text = f": its program sent only {part} of its rate, which proves nothing; lower the rate, or give it a min_rate"
        yield _finding(stream, text, proven=False)
    elif stream.kind.round > seconds_in(stream.running) * 1.001 > 0 and not service.command:
        yield _finding(stream, f": {too_sparse(evidence.script, service)}", proven=False)
    elif any(
        limit is not None for limit in (service.max_outage, service.max_loss, service.max_rtt)
    ):
        last = both["sent"][both["payload"] > 0].max(initial=0)
        changes = [
            p for p in evidence.script.periods[1:] if any(not c.of_service for c in p.changes)
        ]
        missed = [
            p
            for p in changes
            if last + 2 * stream.kind.round < p.span[0]
            and within(np.array(p.span[0]), stream.running)
        ]
        if missed and service.command and not any(end > last for _, end in stream.outages.spans):
            text = f": its program sent nothing after {last:.1f} s, so its limits were not put to the test of the change at {missed[0].scripted[0]:g} s"
            yield _finding(stream, text, proven=False)


def _starved(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    accepted = _giving_way(evidence, stream)
    spans = without(stream.running, accepted + _deadlines(evidence, stream))
    if not stream.goodput(stream.rows).any():  # no deadline excuses that
        spans = without(stream.running, accepted)
    rows, asked = stream.rows[within(stream.rows["sent"], spans)], stream.asks(spans)
    got = float(stream.goodput(rows).sum())
    declared = mbit(rows[np.isin(rows["fate"], (Fate.LOSS, Fate.ON_THE_WAY))])
    # A source that is not counted by its packets may be a burst of each flow behind at each end.
    odd = (
        len(spans)
        * stream.kind.burst
        * stream.service.flows
        * each_mbit(rows).max(initial=0)
        * stream.kind.is_waited_for
    )
    if got + declared + odd < SERVED * asked:
        mean, wanted = rates_apart(got / seconds_in(spans), asked / seconds_in(spans))
        text = f" is starved: it got {mean} of the {wanted} that it asks; {_cause(evidence, stream, rows, spans, asked - got)}"
        missing = (SERVED - (got + declared) / asked) * seconds_in(spans)
        by_a_rule = mbit(
            rows[np.isin(rows["fate"], (Fate.SHED, Fate.DEAD_LINK, Fate.METER, Fate.REFUSED))]
        ) + stream.shed_mbit(evidence.script.span)
        doubt = (
            None
            if by_a_rule > (1 - SERVED) * asked
            else evidence.machine.explains(evidence.script.span, missing)
        )
        yield _finding(stream, text, doubt)


def _deadlines(evidence: Evidence, stream: Stream) -> list[Span]:
    """From each change until the gateway must have dealt with it, and the stream has settled."""
    script, delay = evidence.script, float(evidence.gateway.longest_delay())
    settling, adapting = (
        stream.kind.settling(delay),
        deadlines.adapting(evidence.gateway) * script.adapt,
    )
    spans = [
        (p.span[0], last_deadline(script, evidence.failures, p))
        for p in script.periods
        if p.changes
    ]
    spans += [(f.start, f.plan_by) for f in evidence.failures if f.plan_by < np.inf]
    spans += [(f.end, f.back_by) for f in evidence.failures]
    spans = [(start, end + adapting + settling) for start, end in spans]
    if stream.kind.falls_silent or script.adapt:
        spans += [
            (start, start + stream.kind.warm_up(delay, adapt=script.adapt))
            for start, _ in stream.running
        ]
    for start, end in stream.outages.spans if stream.kind.falls_silent else ():
        # TCP may stay away after a deadline for as long as it had been out.
        due = max((own[1] for own in spans if own[0] < end and start < own[1] < end), default=start)
        if due > start and end < min(due + deadlines.back_off(due - start, delay), script.span[1]):
            spans.append((due, end + settling))
    return spans


def _giving_way(evidence: Evidence, stream: Stream) -> list[Span]:
    """When it lacked room, where --shed or a higher priority makes that acceptable."""
    service, rows = stream.service, stream.rows
    both = np.concatenate([rows, stream.opposite.rows])
    crowded = np.isin(both["fate"], _WANT_OF_ROOM) & (both["payload"] > 0) | (
        both["dequeued"] - both["entered"] > _AROUND_SECONDS
    )
    after = deadlines.back_off(2, 0) * stream.kind.falls_silent
    short = (
        [(w[0], w[1] + after) for w in evidence.windows if within(both["sent"][crowded], [w]).any()]
        if crowded.any()
        else []
    )
    short += stream.shed_spans
    if evidence.settings.shed:
        lossy = evidence.script.when(
            lambda real: any(u.loss and service.may_use(u) for u in real.uplinks)
        )
        no_link = evidence.script.when(
            lambda real: not any(u.state == "up" and service.allows(u) for u in real.uplinks)
        )
        return short + no_link + lossy * stream.kind.is_waited_for
    links = [i for i, uplink in enumerate(evidence.gateway.uplinks) if service.may_use(uplink)]
    higher = [s.rows for s in evidence.demanded if s.service.priority > service.priority and short]
    times = np.sort(
        np.concatenate(
            [[], *(own["sent"][np.isin(own["link"], links) & is_delivered(own)] for own in higher)]
        )
    )
    return [
        span
        for span in short
        if np.ptp(np.searchsorted(times, (span[0] - _AROUND_SECONDS, span[1]))) > 0
    ]


def _cause(
    evidence: Evidence, stream: Stream, rows: Packets, spans: list[Span], missing: float
) -> str:
    """Of the Mbit that are `missing` of some rows."""
    service, outages = stream.service, stream.outages
    lost = np.bincount(rows["fate"], each_mbit(rows) * is_lost(rows), len(Fate))
    lost[Fate.SHED] = sum(map(stream.shed_mbit, spans))
    fate, remedy = Fate(int(lost.argmax())), "give it a min_rate, if that is acceptable"
    no_link = evidence.script.when(
        lambda real: not any(u.state == "up" and service.allows(u) for u in real.uplinks)
    )
    if (seconds := seconds_in(common(no_link, spans))) > (1 - SERVED) * seconds_in(spans):
        return f"for {seconds:.1f} s of that time it had no link"
    for n in np.flatnonzero(~outages.over & ~outages.shed):
        replies = np.concatenate([stream.with_the_routers, stream.opposite.with_the_routers])
        resets = replies[(replies["flow"] == outages.flow[n]) & (replies["tcp_flags"] & RST != 0)]
        if len(resets) and service.command:
            when = np.fmin(resets["sent"], resets["arrived"]).min()
            return f"its connection from {flow_name(int(outages.flow[n]))} was reset at {when:.1f} s, and it never connected again"
    if fate is Fate.METER and (sent := mbit(rows) / seconds_in(spans)) > stream.kind.rate * (
        1 + evidence.tolerance
    ):
        return (
            "it sends {}, more than the {} that it declares, and its meter drops the rest".format(
                *rates_apart(sent, stream.kind.rate)
            )
        )
    if fate is Fate.METER:
        remedy = f"more came at once than its burst ({int(service.burst_bytes(stream.direction)):,} bytes) and the link's queue allow"
    if lost[fate] > missing / 4:
        return f"{TAKEN_BY[fate]} took {percent_text(lost[fate] / (missing + stream.goodput(rows).sum()))}; {remedy}"
    if lost.any():
        return f"{TAKEN_BY[fate]} took {percent_text(lost[fate] / mbit(rows))} of what it sent, and TCP slows down for each loss"
    return "it sent no more, though none of its packets was lost"


def _min_rate(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    needed, rate = float(stream.service.min_rate or 0), stream.kind.rate
    if not stream.running:
        return
    part = seconds_in(stream.running) / length(evidence.script.span)
    sent, delivered = (each / part for each in stream.whole_run(evidence.script.span))
    # One that needs all of its rate gets the same tolerance as its shares do.
    if delivered < (least := min(needed, rate * (1 - evidence.tolerance))):
        mean, limit = rates_apart(delivered, needed)
        rows, seconds = stream.sent_in(evidence.script.span), seconds_in(stream.running)
        cause = f"it sent {rate_text(sent, least)}"
        if is_lost(rows).any():
            cause = _cause(
                evidence, stream, rows, stream.running, (least - delivered) * seconds
            ).partition("; give")[0]
        doubt = evidence.machine.explains(evidence.script.span, (1 - delivered / least) * seconds)
        yield _finding(
            stream, f": it delivered {mean}, under its min_rate of {limit}; {cause}", doubt
        )


def _groups(stream: Stream, rows: Packets) -> Iterator[tuple[str, slice | Ints]]:
    """The whole service, and then each flow that lasts for half its time. Shorter ones have too few
    packets for a part of them to mean anything, and count only together."""
    yield "it", slice(None)
    order = np.argsort(rows["flow"], kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(rows["flow"][order])) + 1):
        if (
            _LEAST_PACKETS <= len(own) < len(rows)
            and np.ptp(rows["sent"][own]) > seconds_in(stream.running) / 2
        ):
            yield f"its flow from {flow_name(int(rows['flow'][own[0]]))}", own


def _max_loss(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    if (limit := stream.service.max_loss) is None:
        return
    rows = (rows := stream.sent_in(evidence.script.span))[rows["payload"] > 0]
    short = [
        span for span in stream.outages.spans if length(span) <= (stream.service.max_outage or 0)
    ]
    sizes, random = each_mbit(rows), rows["fate"] == Fate.LOSS
    lost = sizes * (is_lost(rows) & ~within(rows["sent"], short))
    mean_loss = sizes * stream.loss_odds(rows, evidence.wires)
    # TCP that is shed falls silent, and what it then keeps back is lost to it all the same.
    kept_back = (
        sum(map(stream.shed_mbit, without([evidence.script.span], short)))
        - lost[rows["fate"] == Fate.SHED].sum()
    )
    for who, own in _groups(stream, rows):
        extra = max(kept_back, 0) * (who == "it")
        whole = sizes[own].sum() + extra
        # `links` holds random loss to its mean, so bad luck with that counts no further.
        bad_luck = max((lost * random)[own].sum() - mean_loss[own].sum(), 0)
        # Nor does one packet that a short flow loses, or what sampling makes of a few.
        odd = (
            sizes[own].max(initial=0)
            * (who != "it")
            * (1 + 3 * np.sqrt(np.count_nonzero(lost[own])) * (rows["weight"].max(initial=1) > 1))
        )
        if whole and (lost[own].sum() + extra - bad_luck - odd) / whole > limit + 1e-9:
            by_fate = np.bincount(rows["fate"][own], lost[own], len(Fate))
            by_fate[Fate.SHED] += extra
            fate, loss = Fate(int(by_fate.argmax())), by_fate.sum() / whole
            text = f": {who} lost {percent_text(loss, float(limit))}, over its max_loss of {float(limit) * 100:g}%; {TAKEN_BY[fate]} took {percent_text(by_fate[fate] / whole)}"
            # The machine can drop packets in the switch, or bunch them so that a queue does.
            its_doing = fate in (
                *_WANT_OF_ROOM,
                Fate.IN_THE_GATEWAY,
                Fate.IN_THE_LINK,
                Fate.PAST_THE_LINK,
            )
            seconds = (loss - float(limit)) * seconds_in(stream.running)
            yield _finding(
                stream,
                text,
                evidence.machine.explains(evidence.script.span, seconds) if its_doing else None,
            )
            return


def high_round_trip(evidence: Evidence, stream: Stream) -> tuple[float, Packets] | None:
    """The 95th percentile in ms, of the service or of its slowest flow; and that packet."""
    trips = evidence.round_trips[stream.key]
    timed = (
        ~np.isnan(trips)
        & (stream.rows["sent"] < evidence.script.span[1] + stream.kind.round)
        & (stream.rows["sent"] >= 0)
    )
    rows, trips = stream.rows[timed], trips[timed]
    if not len(rows):
        return None
    ms = max(
        float(np.quantile(trips[own], _PERCENTILE, method="lower"))
        for _, own in _groups(stream, rows)
    )
    return ms * 1000, rows[trips == ms][0]


def _max_rtt(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    if stream.service.max_rtt is None:
        return
    if not (found := high_round_trip(evidence, stream)):
        if stream.goodput(stream.rows).any():
            yield _finding(stream, ": no packet came back to check its max_rtt by", proven=False)
        return
    (ms, packet), most = found, float(stream.service.max_rtt) * 1000
    if ms <= most * (1 + evidence.tolerance) + _HOSTS_MS:
        return
    i, around = (
        int(packet["link"]),
        (packet["sent"] - _AROUND_SECONDS, packet["arrived"] + _AROUND_SECONDS),
    )
    wires = evidence.wires[i, stream.d], evidence.wires[i, 1 - stream.d]
    own = (
        sum(float(w.declared(lambda link: link.delay + link.jitter, packet["sent"])) for w in wires)
        * 1000
    )
    waits = (
        np.array([packet["dequeued"] - packet["entered"], wires[1].wait(packet["arrived"])]) * 1000
    )
    why, in_the_gateway = (
        f"the link's own delay makes {own:g} ms of it",
        (packet["entered"] - packet["sent"]) * 1000,
    )
    if (
        own <= most
        and evidence.gateway.shapes(stream.direction)
        and in_the_gateway > max(waits.sum(), _HOSTS_MS)
    ):
        why = f"it waited {in_the_gateway:.0f} ms of that in its own queue in the gateway"
    elif own <= most and waits.sum() > _HOSTS_MS:
        wire = wires[waits.argmax()]
        then = wire.rows[within(wire.rows["entered"], [around]) & (wire.rows["service"] >= 0)]
        filler = evidence.gateway.services[np.bincount(then["service"], then["size"], 1).argmax()]
        why += f", and the rest is the wait in its queue {wire.direction}, which {quoted(filler.name)} fills"
    unexplained = (ms - most) / 1000 if own + waits.sum() <= most else np.inf
    text = f": its round trip on {evidence.link_name(i)} was {ms:.0f} ms at the 95th percentile, over its max_rtt of {most:g} ms; {why}"
    yield _finding(
        stream, text, evidence.machine.explains(around, unexplained) if own <= most else None
    )


def _max_outage(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    limit = stream.service.max_outage
    if limit is not None and length(span := (longest := stream.outages.longest())[0]) > limit:
        ms, most = length(span) * 1000, float(limit) * 1000
        text = f": from {span[0]:.1f} s its flow from {flow_name(longest[1])} was out for {figure_text(ms, most)} ms, over its max_outage of {most:g} ms"
        yield _finding(
            stream, text, evidence.machine.explains(span, length(span) - float(limit)), span
        )
