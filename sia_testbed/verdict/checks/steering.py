"""Did each service's packets enter the links as the plan in force says?

Second by second, what entered is held against what the source sent: none may take a link beyond
its share, and none may be dropped that the plan carries, before its link or after it. How much is
due is worked out in `plans/entering.py`.

A phase's missed share fails this check too, where `causes/in_the_gateway.py` finds the cause.
"""

from collections.abc import Iterator

from ...description.units import rate_text
from ...errors import NO_IPV6, quoted
from ..causes import subflows
from ..evidence import Evidence
from ..findings import Finding, verdict_unless
from ..plans.entering import Flows, flows_of
from ..readings.counters import Way
from ..windows.spans import Span, length, overlap, with_pieces

_WINDOW_SECONDS = 1.0


def check(evidence: Evidence, wrong_plans: list[Finding]) -> Iterator[Finding]:
    """Where the plan in force was a wrong one, the `gateway` check has failed already."""
    excluded = [finding.span for finding in wrong_plans if finding.span]
    windows = [
        window
        for stretch in evidence.stretches
        for window in with_pieces(stretch.span, _WINDOW_SECONDS)
        if not any(overlap(window, span) for span in excluded)
    ]
    for way in evidence.ways:
        flows = flows_of(evidence, way)
        for window in windows:
            yield from _misplaced(evidence, flows, window)
            yield from _dropped(evidence, flows, window)
            yield from _not_handed_on(evidence, flows, window)
            yield from _unmetered(evidence, flows, window)
    yield from _silent_programs(evidence)


def _misplaced(evidence: Evidence, flows: Flows, window: Span) -> Iterator[Finding]:
    beyond = flows.beyond_their_shares(window)
    link, demand = int(beyond.argmax()), evidence.demand(flows.way)
    if beyond[link] > evidence.tolerance * demand * length(window):
        entered = evidence.counters.rise(evidence.ledgers[flows.way].entered, window)[link]
        mbit = rate_text(entered / length(window), demand)
        what = f"more than its share went to {evidence.link_name(link)}, {mbit}"
        if evidence.service(flows.way).multipath:
            why = subflows.why_too_much(evidence, flows.way, link, window)
        elif evidence.settings.steering == "hash":
            why = "a hash cannot deliver a split; use --steering flows"
        else:
            why = f"the {evidence.steerer} did not follow the plan"
        yield _finding(evidence, flows.way, window, what, why, beyond[link], (link,))


def _dropped(evidence: Evidence, flows: Flows, window: Span) -> Iterator[Finding]:
    dropped, sent = flows.dropped_without_reason(window)
    if dropped > _harmless(evidence, window) * sent:
        what = f"the gateway dropped {min(dropped / sent, 1):.0%} of its packets"
        yield _finding(evidence, flows.way, window, what, "the plan carries them", dropped)


def _not_handed_on(evidence: Evidence, flows: Flows, window: Span) -> Iterator[Finding]:
    dropped, delivered = flows.dropped_past_the_links(window)
    if dropped > _harmless(evidence, window) * delivered:
        what = f"{dropped / delivered:.0%} of what crossed the links did not reach its host"
        end = "gateway" if flows.way.direction == "down" else "far end"
        yield _finding(evidence, flows.way, window, what, f"the {end} dropped it", dropped)


def _harmless(evidence: Evidence, window: Span) -> float:
    """The part of a window's packets that may be missing. What still waits in the switch at the
    run's end cannot be told from a drop, but for the switch's own backlog."""
    return evidence.tolerance + evidence.machine.in_the_switch(window) / length(window)


def _unmetered(evidence: Evidence, flows: Flows, window: Span) -> Iterator[Finding]:
    beyond, demand = flows.beyond_their_meter(window), evidence.demand(flows.way)
    if beyond > evidence.tolerance * demand * length(window):
        entered = evidence.counters.rise(evidence.ledgers[flows.way].entered, window).sum()
        what = f"{rate_text(entered / length(window), demand)} entered the links"
        yield _finding(evidence, flows.way, window, what, "its meter let too much pass", beyond)


def _finding(
    evidence: Evidence,
    way: Way,
    window: Span,
    what: str,
    why: str,
    mbit: float,
    links: tuple[int, ...] = (),
) -> Finding:
    """`mbit` is how much went wrong."""
    doubt = evidence.machine.explains(window, mbit / evidence.demand(way))
    verdict, trouble = verdict_unless(doubt)
    text = f"{evidence.who(way)}: {what}{trouble or f': {why}'}"
    return Finding("steering", verdict, window, text, way, links, in_all=not links)


def _silent_programs(evidence: Evidence) -> Iterator[Finding]:
    """Of a program that sent nothing, nothing was steered."""
    for j, service in enumerate(evidence.gateway.services):
        if not service.command or evidence.sent_anything(j):
            continue
        what = "sent nothing to or from $SIA_SERVER"
        tracks = (evidence.counters.track(Way(j, d)) for d in (0, 1))
        if bare := sum(int(track.packets("sent")[-1].sum()) for track in tracks):
            what = f"sent {bare:,} packets but no payload, as when a connection is refused"
        remedy = "see its log"
        if j in evidence.recording.tried_ipv6:
            remedy = f"its host tried IPv6, but {NO_IPV6}"
        text = f"{quoted(service.name)}: its program {what}; {remedy}"
        yield Finding("steering", "inconclusive", None, text)
