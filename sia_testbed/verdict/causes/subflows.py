"""Causes that only a multipath service has: in its connections, its subflows and their queues."""

import math

import numpy as np

from ...boundary.recording import LASTING_SECONDS, Fallback, Lasting
from ...description.units import rate_text, rates_apart
from ...planning.rules.addresses import subflow_address
from ..evidence import Evidence
from ..findings import verdict_unless
from ..readings.counters import Way
from ..readings.ledger import ever_dropped_in_gateway
from ..windows.spans import Span, overlap
from .miss import Cause, Miss

_TELLING = 0.5  # of a miss: what accounts for less is not its cause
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


def why_plain(evidence: Evidence, j: int, fallback: Fallback) -> str:
    if fallback.cause == "later":
        return _WHY_PLAIN["later"]
    # A SYN that crossed no link was not seen, and may have been the only one that asked.
    track = evidence.counters.track(Way(j, 0))
    dropped = ever_dropped_in_gateway(track) + track.packets("dead").sum(axis=1)
    by_then = evidence.counters.between((0, fallback.time))[1]
    if fallback.cause == "handshake" or (fallback.cause == "client" and dropped[by_then]):
        return _WHY_PLAIN["handshake"]
    return _WHY_PLAIN[fallback.cause] if evidence.gateway.services[j].command else _OUR_OWN


def strays(evidence: Evidence, j: int) -> list[tuple[float, int, int]]:
    """When a subflow that was opened for one link first crossed another; and those two links."""
    meant_for = {subflow_address(j, i): i for i in range(len(evidence.gateway.uplinks))}
    crossings = evidence.recording.multipath[j].crossings.items()
    return sorted(
        (time, meant_for[address], link)
        for (link, address), time in crossings
        if meant_for.get(address, link) != link
    )


def strayed_text(evidence: Evidence, meant: int, crossed: int) -> str:
    return f"its subflow for {evidence.link_name(meant)} went by {evidence.link_name(crossed)}"


def lasting_in(evidence: Evidence, way: Way, span: Span) -> list[Lasting]:
    return [
        each
        for each in evidence.recording.multipath[way.j].lasting
        if overlap((each.began, each.until), span) > LASTING_SECONDS
    ]


def _ever_had_one(evidence: Evidence, j: int, link: int, until: float) -> bool:
    crossings = evidence.recording.multipath[j].crossings.items()
    return any(place[0] == link and time <= until for place, time in crossings)


def why_nothing(evidence: Evidence, j: int, link: int, until: float) -> str:
    """Why a link with a share got none of it."""
    for time, meant, crossed in strays(evidence, j):
        if meant == link and time <= until:
            return strayed_text(evidence, meant, crossed)
    name = evidence.link_name(link)
    if evidence.recording.multipath[j].refused.get(link, math.inf) <= until:
        return f"its server, which must keep listening on its port, refused the subflow on {name}"
    if _ever_had_one(evidence, j, link, until):
        return f"its subflow on {name} was closed or fell silent, and no other was opened"
    return f"no subflow of it was opened on {name}"


def why_too_much(evidence: Evidence, way: Way, link: int, span: Span) -> str:
    if evidence.plans.bounds(way).most[evidence.counters.steps(span), link].any():
        return "its queue there did not hold its subflow to that"
    return "it has a subflow there, though the plan gives it none"


def fell_back(miss: Miss) -> Cause | None:
    seen = miss.evidence.recording.multipath.get(miss.way.j)
    if not seen or not any(each.time < miss.reading.span[1] for each in seen.fallbacks):
        return None
    verdict, trouble = verdict_unless(miss.evidence.machine.unread(miss.reading.span[1]))
    return Cause("steering", verdict, f"it fell back to plain TCP, which takes one link{trouble}")


def not_split(miss: Miss) -> Cause | None:
    """A subflow is missing, or a queue lets out more or less than its share."""
    evidence, way, reading = miss.evidence, miss.way, miss.reading
    if not miss.service.multipath or evidence.machine.at_its_limit(reading.span):
        return None
    if not reading.offered.any() or reading.link_drops["dead"].any():
        return None  # the whole connection is held up, by what other causes name
    for i in miss.links:
        if miss.planned[i] and not reading.offered[i] and not miss.lost_lately[i]:
            return Cause("steering", "fail", why_nothing(evidence, way.j, i, reading.span[1]))
    for i in miss.links:
        share = miss.units[i] * float(miss.service.unit_rate(way.direction))
        if reading.offered[i] > max(share, miss.planned[i]) + miss.margin:
            why = why_too_much(evidence, way, i, reading.span)
            text = f"more than its share went to {evidence.link_name(i)}: {why}"
            return Cause("steering", "fail", text)
    return None


def out_of_order(miss: Miss) -> Cause | None:
    """Enough crossed the links, but it was sent twice, or had to wait for earlier bytes."""
    if not miss.service.multipath:
        return None
    evidence, reading = miss.evidence, miss.reading
    ledger = evidence.ledgers[miss.way]
    crossed = evidence.counters.slope(reading.span, varying=miss.phase.varying)(ledger.delivered)
    useless = float((crossed - reading.delivered)[miss.links].sum())
    if useless < miss.error * _TELLING:
        return None
    if not evidence.recording.multipath[miss.way.j].connections:
        text = "it made no TCP connection, and nothing else counts; leave multipath out"
        return Cause("steering", "fail", text)
    text = (
        f"another {rate_text(useless)} crossed, but had been sent before or had to wait for "
        "earlier bytes; its links may be too unlike for one connection"
    )
    return Cause("links", "fail", text)


def capped_too_low(miss: Miss) -> Cause | None:
    """Its queues always drop now and then, so only what they let out tells against them."""
    if not miss.service.multipath:
        return None
    evidence, reading = miss.evidence, miss.reading
    own, steps = evidence.counters.own_queue(miss.way), evidence.counters.steps(reading.span)
    for i in miss.links:
        waited = float(np.mean(own.waiting[steps, i] > 0))
        if waited > _TELLING and reading.offered[i] < miss.planned[i] - miss.error * _TELLING:
            held, share = rates_apart(reading.offered[i], miss.planned[i])
            text = f"its queue for {evidence.link_name(i)} held it to {held} of its {share}"
            return Cause("steering", "fail", text)
    return None


def left_unused(miss: Miss) -> Cause | None:
    """Nothing dropped it or held it back, so the connection itself sent too little there."""
    for i in miss.links if miss.service.multipath else ():
        if miss.reading.offered[i] < miss.planned[i] - miss.error * _TELLING:
            sent, share = rates_apart(miss.reading.offered[i], miss.planned[i])
            text = (
                f"its subflow on {miss.evidence.link_name(i)} sent only {sent} of its {share}, "
                "though nothing held it back: it was still speeding up, or the connection's "
                "buffers are too small for these links"
            )
            return Cause("steering", "fail", text)
    return None
