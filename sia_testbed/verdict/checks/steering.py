"""Did each packet enter a link that the plan gives its flow, and reach its host from there?

The plan is the one that the gateway says was in force: `gateway` asks whether that was the right
one. But `links` and `split` are read from the topology alone.
"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import NO_LINK, RST, Packets
from ...description.units import rates_apart
from ...model.numbers import Floats
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import TAKEN_BY, Fate, by_flow, count, flow_name, is_delivered, mbit
from ..packets.streams import Stream
from ..schedule import deadlines
from ..schedule.spans import Span, common, length, seconds_in, within, without

STRAY_PACKETS = 2  # that any rule lets pass in a window, such as the last of a flow that has ended
_STRAY_PART = 0.002  # and beyond those, the part of a stream's packets
_MOSTLY = 0.5
_TRANSIT_SECONDS = 0.05  # through a switch or a router, with room for a slow machine


def check(evidence: Evidence) -> Iterator[Finding]:
    for stream in evidence.streams:
        for rule in (_barred_links, _drops, _handed_on_whole):
            yield from rule(evidence, stream)
    for stream in evidence.demanded:
        for rule in (_source, _split, _placement, _moves):
            yield from rule(evidence, stream)


def finding(
    stream: Stream, text: str, span: Span | None, link: int | None = None, doubt: str | None = None
) -> Finding:
    """What goes wrong with its replies is charged to the stream that they answer."""
    key = stream.key if stream.demanded else stream.opposite.key
    return Finding("steering", f"{stream.name}: {text}", span, key, link, doubt)


def _source(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    """Generated traffic has the flows, the packet size and the rate that the topology declares."""
    kind, service = stream.kind, stream.service
    starts = [(start, start + deadlines.START_SECONDS) for start, _ in stream.running]
    spans = without(stream.running, starts)
    rows = stream.rows[within(stream.rows["sent"], spans)]
    if wrong := kind.wrong_source(rows, shed=bool(stream.shed_spans)):
        yield finding(stream, f"its source sent {wrong}", None)
    due = kind.rate * seconds_in(spans)
    odd = len(spans) * service.flows * service.packet * 8e-6 * rows["weight"].max(initial=1)
    if kind.keeps_its_rate and abs(mbit(rows) - due) > evidence.tolerance * due + odd:
        sent, rate = rates_apart(mbit(rows) / seconds_in(spans), kind.rate)
        text = f"{stream.name}: this machine could not offer the load (it sent {sent} of {rate})"
        yield Finding(
            "steering",
            f"{text}; lower the rates or free the machine",
            None,
            stream.key,
            proven=False,
        )


def _barred_links(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    rows, allowed = stream.with_the_routers, stream.service.links
    for i, uplink in enumerate(evidence.gateway.uplinks):
        if (
            allowed is not None
            and uplink.name not in allowed
            and len(own := rows[rows["link"] == i])
        ):
            span = max(float(own["entered"].min()), 0), float(own["entered"].max())
            text = (
                f"{count(own):,} of its packets took {evidence.link_name(i)}, which its links bar"
            )
            yield finding(stream, text, span, i)


def _steered(evidence: Evidence, stream: Stream) -> Packets:
    """Its data, as far as the gateway chose its link. Behind NAT a server sends to the address that
    it knows, so only what is let in shows where the gateway has a flow."""
    rows = stream.sent_in(evidence.script.span)
    chosen = evidence.script.kind.steers(stream.direction) | is_delivered(rows)
    return rows[stream.kind.is_data(rows) & chosen & (rows["link"] != NO_LINK)]


def _split(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    if stream.service.split:
        return
    both = [each for each in (stream, stream.opposite) if each.demanded]
    rows = np.concatenate([_steered(evidence, each) for each in both])
    for span in common(stream.bounds.spans(stream.bounds.settled), stream.running):
        links, packets = np.unique(rows["link"][within(rows["sent"], [span])], return_counts=True)
        if len(used := links[packets > STRAY_PACKETS]) > 1:
            names = " and ".join(map(evidence.link_name, used.tolist()))
            yield finding(stream, f"it took {names} at once, though it has split=False", span)


def _flows_by_step(stream: Stream, rows: Packets) -> Floats:
    """[step]: how many flows some rows have."""
    steps = np.unique(stream.bounds.step(rows["sent"]) << 32 | rows["flow"]) >> 32
    return np.bincount(steps, minlength=len(stream.bounds.most)).astype(float)


def _placement(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    """No link has more of its flows than the plan gives it, and no more are shed."""
    rows, bounds, kind = _steered(evidence, stream), stream.bounds, stream.kind
    why = f"the {evidence.script.kind.steerer} did not follow the plan"
    if evidence.settings.steering == "hash":
        why = "a hash cannot deliver a split; use --steering flows"
    for i in np.unique(rows["link"]).tolist():
        own, units = rows[rows["link"] == i], bounds.most[:, i]
        # While two plans are right, a link may see the flows of both.
        most = np.where(bounds.settled | (units == 0), kind.most_flows(units), np.inf)
        flows, packets = (
            _flows_by_step(stream, own),
            np.bincount(bounds.step(own["sent"]), minlength=len(most)),
        )
        too_many = (flows > most) & (packets > STRAY_PACKETS * (not kind.round))
        for span in common(bounds.spans(too_many), [evidence.script.span]):
            n = bounds.step(np.array(span[0]))
            planned = stream.service.as_flows(int(units[n])) or "none"
            text = f"{evidence.link_name(i)} carried {flows[n]:,.0f} of its flows, and the plan gives it {planned}"
            yield finding(
                stream, f"{text}: {why}", span, i, evidence.machine.explains(span, length(span))
            )
    shed = _flows_by_step(stream, stream.rows[stream.rows["fate"] == Fate.SHED])
    planned = kind.flows_out(bounds.least.sum(axis=1))
    for span in common(
        bounds.spans((shed > planned) & bounds.settled & kind.keeps_its_rate), stream.running
    ):
        n = bounds.step(np.array(span[0]))
        text = f"the gateway dropped packets of {shed[n]:,.0f} flows, and the plan sheds {planned[n]:,.0f}"
        yield finding(stream, text, span, doubt=evidence.machine.explains(span))


def _moves(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    """A flow stays on its link, unless a plan or the balancing of a program's flows moves it."""
    (rows, first), bounds = by_flow(_steered(evidence, stream)), stream.bounds
    steps = bounds.step(rows["sent"])
    moved = (
        ~first[1:]
        & (np.diff(rows["link"]) != 0)
        & (np.diff(steps) == 0)
        & bounds.settled[steps[1:]]
    )
    places, moves = np.unique(steps[1:][moved] << 32 | rows["flow"][1:][moved], return_counts=True)
    for n in np.argsort(-moves)[:1]:
        step, flow = divmod(int(places[n]), 2**32)
        [span] = common([tuple(bounds.edges[step : step + 2])], [evidence.script.span])
        if moves[n] > stream.kind.most_moves(length(span)):
            text = (
                f"its flow from {flow_name(flow)} changed links {moves[n]:,} times under one plan"
            )
            yield finding(stream, text, span, doubt=evidence.machine.explains(span))


def _drops(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    """Every packet that the gateway or the far end dropped has a rule of the plan as its cause."""
    rows = stream.rows
    replies = (rows["payload"] == 0) & (rows["tcp_flags"] != 0) & (rows["tcp_flags"] & RST == 0)
    for chosen, noun, part in (
        (rows["payload"] > 0, "packets", _STRAY_PART),
        (replies, "handshakes and acknowledgements", evidence.tolerance),
    ):
        own = rows[chosen]
        for fate, why, most in (
            (Fate.IN_THE_GATEWAY, "which the plan carries", part),
            (Fate.PAST_THE_LINK, "which had crossed their link", part),
            (Fate.REFUSED, "", evidence.tolerance),  # such as answers that come too late
        ):
            least = min(STRAY_PACKETS + 1, max(len(own) // 10, 1))
            for span, wrong in evidence.where(own["sent"], own["fate"] == fate, most, least):
                sent = count(own[within(own["sent"], [span])])
                text = f"{TAKEN_BY[fate]} dropped {count(own[wrong]):,} of its {sent:,} {noun}"
                flows = np.unique(own["flow"][wrong]).tolist()
                text += (
                    f", all from {flow_name(flows[0])}"
                    if len(flows) == 1 < stream.service.flows
                    else ""
                )
                yield finding(
                    stream, text + (why and f", {why}"), span, doubt=evidence.machine.explains(span)
                )


def _handed_on_whole(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    """What reached its host came by a link, once, unchanged, in order and without delay."""
    rows, first = by_flow(stream.rows[is_delivered(stream.rows)])
    same_way = ~first[1:] & (np.diff(rows["link"]) == 0) & (np.diff(rows["left"]) > 0)
    # Its own queues in the gateway are for `queues` to judge.
    before = (rows["entered"] - rows["sent"]) * (not evidence.gateway.shapes(stream.direction))
    transit = before + rows["arrived"] - rows["left"]
    # Multipath TCP's subflows are one flow here, and its acknowledgements may pass its data.
    data = (
        (rows["payload"] > 0)[1:]
        & (rows["payload"] > 0)[:-1]
        & ~first[1:]
        & (np.diff(rows["link"]) == 0)
    )
    overtaken = (same_way & (np.diff(rows["arrived"]) < 0)) | (
        data & (np.diff(rows["entered"]) < 0)
    )
    for wrong, part, seconds, what in (
        (np.isnan(rows["left"]), _STRAY_PART, np.inf, "reached its host by no link"),
        (rows["duplicated"], _STRAY_PART, np.inf, "were delivered more than once"),
        (rows["altered"], _STRAY_PART, np.inf, "were changed, in more than their addresses"),
        (np.append(False, overtaken)[: len(rows)], evidence.tolerance, np.inf, "were reordered"),
        (transit > _TRANSIT_SECONDS, _MOSTLY, _TRANSIT_SECONDS, "were held up outside the links"),
    ):
        for span, own in evidence.where(rows["sent"], wrong, part, STRAY_PACKETS + 1):
            text = f"{count(rows[own]):,} of its packets {what}"
            yield finding(stream, text, span, doubt=evidence.machine.explains(span, seconds))
