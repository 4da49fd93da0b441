"""A part of `steering`: was each multipath connection one, with its subflows on the right links?

Rates need not show it. Plain TCP meets a plan of one link, and a program may send too little to
need a second. Neither would survive that link.
"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import NO_LINK, RST, SYN
from ...boundary.recording import Fallback, Multipath
from ...planning.rules.addresses import subflow_address
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import Fate, is_lost, mbit
from ..packets.streams import Stream
from ..schedule.spans import Span, common, length, seconds_in, within
from .steering import finding

_JOINING_SECONDS = 2  # a subflow joins in two round trips, and a lost SYN is sent again after 1 s
_STOOD_SECONDS = 0.02  # that the packets of a queue wait which is holding them back
_IDLE = 0.02  # of a share: the kernel deals to an empty subflow first, so one in use gets far more
_UNREACHED = (
    "mptcpize cannot reach a program that is statically linked, as Go's are, or is started "
    "without LD_PRELOAD; have it open its sockets with IPPROTO_MPTCP, or leave multipath out"
)
_OUR_OWN = "the testbed's own sender or receiver did not use Multipath TCP; report a bug"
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
            yield from (_fallbacks if seen.fallbacks else _subflows)(evidence, stream, seen)


def _fallbacks(evidence: Evidence, stream: Stream, seen: Multipath) -> Iterator[Finding]:
    first = min(seen.fallbacks, key=lambda fallback: fallback.time)
    plain = sum(fallback.connections for fallback in seen.fallbacks)
    which = (
        f"{plain:,} of its {seen.connections:,} connections"
        if seen.connections > 1
        else "its connection"
    )
    span = max(first.time, 0), evidence.script.span[1]
    yield finding(stream, f"{which} fell back to plain TCP: {_why_plain(stream, first)}", span)


def _why_plain(stream: Stream, fallback: Fallback) -> str:
    # A SYN that crossed no link was not read, and may have been the only one that asked.
    rows = (stream.opposite if stream.d else stream).sent_in((-np.inf, fallback.time))
    if fallback.cause == "client" and (is_lost(rows) & (rows["tcp_flags"] & SYN != 0)).any():
        return _WHY_PLAIN["handshake"]
    ours = fallback.cause in ("client", "server") and not stream.service.command
    return _OUR_OWN if ours else _WHY_PLAIN[fallback.cause]


def _subflows(evidence: Evidence, stream: Stream, seen: Multipath) -> Iterator[Finding]:
    links, bounds = range(len(evidence.gateway.uplinks)), stream.bounds
    if not seen.connections and mbit(stream.rows):
        yield finding(
            stream, "it made no TCP connection, and nothing else counts; leave multipath out", None
        )
    meant_for = {subflow_address(stream.j, i): i for i in links}
    for link, address, time in seen.crossings:
        if (meant := meant_for.get(address, link)) != link:
            text = f"its subflow for {evidence.link_name(meant)} went by {evidence.link_name(link)}"
            yield finding(stream, text, (max(time, 0), evidence.script.span[1]), link)
    for span in common(bounds.spans(bounds.settled), stream.running):
        for i in np.flatnonzero(bounds.least[bounds.step(np.array(span[0]))]).tolist():
            if why := _why_unused(evidence, stream, seen, i, span):
                text = f"{why} on {evidence.link_name(i)}, though it has a share there"
                yield finding(stream, text, span, i, evidence.machine.explains(span))


def _why_unused(
    evidence: Evidence, stream: Stream, seen: Multipath, i: int, span: Span
) -> str | None:
    """Each connection that lasts gets a subflow on each link that has a share. And a queue that
    stands for one link shows that it had something to send by the others."""
    rows, requests = stream.sent_in(span), (stream.opposite if stream.d else stream).rows
    sound = evidence.script.when(
        lambda real: real.uplinks[i].state == "up" and not real.uplinks[i].loss
    )
    if seconds_in(common([span], sound)) < length(span) or length(span) < _JOINING_SECONDS:
        return None
    data = rows[rows["payload"] > 0]
    lasting = [
        f
        for f in np.unique(data["flow"]).tolist()
        if np.ptp(data["sent"][data["flow"] == f]) > _JOINING_SECONDS
    ]
    since = max(
        start for start, _ in stream.bounds.spans(stream.bounds.most[:, i] > 0) if start <= span[0]
    )
    joined = (requests["link"] == i) & (requests["tcp_flags"] & (SYN | RST) == 0)
    if without := set(lasting) - set(
        requests["flow"][joined & within(requests["sent"], [(since, span[1])])].tolist()
    ):
        if i in seen.refused:
            return "its server, which must keep listening on its port, refused the subflow"
        return f"{len(without):,} of its {len(lasting):,} lasting connections had no subflow"
    later = data[data["sent"] > sum(span) / 2]
    elsewhere = later[(later["link"] != i) & (later["link"] != NO_LINK)]
    stood = len(elsewhere) and np.median(elsewhere["entered"] - elsewhere["sent"]) > _STOOD_SECONDS
    share = (
        stream.bounds.least[stream.bounds.step(np.array(span[0])), i]
        * stream.kind.rate
        / stream.service.units
    )
    idle = mbit(later[later["link"] == i]) < _IDLE * share * length(span) / 2
    if lasting and stood and idle and not (rows["fate"] == Fate.LOSS).any():
        return "while its queue for another link stood, it sent nothing"
    return None
