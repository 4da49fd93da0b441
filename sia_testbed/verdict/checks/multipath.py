"""A part of `steering`: was each multipath connection one, with its subflows on the right links?

Rates need not show it. Plain TCP meets a plan of one link, and a program may send too little to
need a second. Neither would survive that link.
"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import RST, SYN, Packets
from ...boundary.recording import Multipath
from ...planning.rules.addresses import subflow_address
from ..evidence import Evidence
from ..findings import Finding
from ..packets.fates import STOOD_SECONDS
from ..packets.rows import Fate, by_flow, is_lost, mbit
from ..packets.streams import Stream
from ..schedule.spans import Span, common, length, within, without
from .steering import MOSTLY, finding

_JOINING_SECONDS = 2  # a subflow joins in two round trips, and a lost SYN is sent again after 1 s
_IDLE = 0.02  # of a share: the kernel deals to an empty subflow first, so one in use gets far more
_UNREACHED = (
    "mptcpize cannot reach a program that is statically linked, as Go's are, or is started "
    "without LD_PRELOAD; have it open its sockets with IPPROTO_MPTCP, or leave multipath out"
)
_WHY_PLAIN = {
    "client": f"its command did not ask for Multipath TCP. {_UNREACHED}",
    "server": f"its server did not accept Multipath TCP. {_UNREACHED}",
    "handshake": (
        "its handshake was lost until the kernel tried without Multipath TCP; "
        "start it when a link has room for it"
    ),
    "later": (
        "both ends had agreed on Multipath TCP, and then data came without its options; "
        "something on the way removes them, or lost the end of the handshake"
    ),
}


def check(evidence: Evidence) -> Iterator[Finding]:
    for stream in evidence.demanded:
        if seen := evidence.recording.tapped.multipath.get(stream.j):
            yield from (
                _fallbacks(stream, seen) if seen.fallbacks else _subflows(evidence, stream, seen)
            )


def _requests(stream: Stream) -> Packets:
    """The packets of its client, which opens the connections and the subflows."""
    return (stream if stream.direction == "up" else stream.opposite).rows


def _fallbacks(stream: Stream, seen: Multipath) -> Iterator[Finding]:
    first, requests = min(seen.fallbacks, key=lambda fallback: fallback.time), _requests(stream)
    why, lost = _WHY_PLAIN[first.cause], requests[is_lost(requests)]
    # A SYN that crossed no link was not read, and may have been the only one that asked.
    if first.cause == "client" and (lost["tcp_flags"][lost["sent"] < first.time] & SYN).any():
        why = _WHY_PLAIN["handshake"]
    plain = sum(fallback.connections for fallback in seen.fallbacks)
    which = f"{plain:,} of its {seen.connections:,} connections"
    text = f"{which if seen.connections > 1 else 'its connection'} fell back to plain TCP: {why}"
    yield finding(stream, text, (max(first.time, 0), stream.script.span[1]), stall=None)


def _subflows(evidence: Evidence, stream: Stream, seen: Multipath) -> Iterator[Finding]:
    bounds, name = stream.bounds, evidence.link_name
    if not seen.connections and mbit(stream.rows):
        text = "it made no TCP connection, and nothing else counts; leave multipath out"
        yield finding(stream, text, stall=None)
    meant_for = {subflow_address(stream.j, i): i for i in range(len(evidence.gateway.uplinks))}
    for link, address, time in seen.crossings:
        if (meant := meant_for.get(address, link)) != link:
            text = f"its subflow for {name(meant)} went by {name(link)}"
            yield finding(stream, text, (max(time, 0), stream.script.span[1]), stall=None)
    settled = without(common(bounds.spans(bounds.settled), stream.running), stream.transitions)
    for span in (span for span in settled if length(span) > _JOINING_SECONDS):
        for i in np.flatnonzero(bounds.least[bounds.step(np.array(span[0]))]).tolist():
            if evidence.wires[i, 0].is_lossy:
                continue
            if why := _why_unused(evidence, stream, seen, i, span):
                yield finding(stream, f"{why} on {name(i)}, though it has a share", span, link=i)


def _why_unused(
    evidence: Evidence, stream: Stream, seen: Multipath, i: int, span: Span
) -> str | None:
    """Each connection that lasts gets a subflow on each link that has a share. And a queue that
    stands for one link shows that it had something to send by the others."""
    bounds, requests, rows = stream.bounds, _requests(stream), stream.sent_in(span)
    data, first = by_flow(rows[rows["payload"] > 0])
    lives = data["sent"][np.roll(first, -1)] - data["sent"][first]
    lasting = data["flow"][first][lives > _JOINING_SECONDS]
    returns = [start for start, _ in bounds.spans(bounds.most[:, i] > 0)]
    returns += [each.end for each in evidence.failures if each.link == i and each.dead]
    since = max(time for time in returns if time <= span[0])
    joined = (requests["link"] == i) & (requests["tcp_flags"] & (SYN | RST) == 0)
    joined &= within(requests["sent"], [(since, span[1])])
    if missing := len(np.setdiff1d(lasting, requests["flow"][joined])):
        if i in seen.refused:
            return "its server, which must keep listening on its port, refused the subflow"
        return f"{missing:,} of its {len(lasting):,} lasting connections had no subflow"

    later = data[data["sent"] > sum(span) / 2]
    stood = (later["entered"] - later["sent"] > STOOD_SECONDS)[later["link"] != i]
    part = bounds.least[bounds.step(np.array(span[0])), i] / stream.service.units
    idle = mbit(later[later["link"] == i]) < _IDLE * part * stream.kind.rate * length(span) / 2
    held_back = stood.sum() > MOSTLY * len(stood) and Fate.LOSS not in rows["fate"]
    if len(lasting) and idle and held_back:
        return "while its queue for another link stood, it sent nothing"
    return None
