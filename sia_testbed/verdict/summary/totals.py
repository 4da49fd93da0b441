"""The figures of the run as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...model.network import FLOW_KINDS
from ..checks.limits import high_round_trip, is_quiet
from ..checks.taps import agrees
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import Fate, is_delivered, is_lost, mbit
from ..packets.streams import Stream
from ..prediction.cost import paid
from ..result import Phase, ReceiverResult, ServiceRun, Summary, WholeRun, percent, rounded, worst
from ..schedule.spans import Span, between, length, seconds_in, united

_ACTIVE_SECONDS = 0.2  # for which one packet keeps a link active that is not in the plan
_A_TRACE = 1e-12  # Mbit: enough to count as use of a link, and too little to have a price


@dataclass(frozen=True)
class Losses:
    """The one definition of loss: the payload that was sent, and that its host never took."""

    sent: float
    lost: float  # anywhere, and for any reason
    unshed: float  # the same, but for what the plan shed
    shed: float  # with what a source kept back because it was shed

    @property
    def percent(self) -> float:
        return percent(self.lost / self.sent) if self.sent else 0

    @property
    def unshed_percent(self) -> float:
        return percent(self.unshed / self.sent) if self.sent else 0


def losses(stream: Stream, span: Span) -> Losses:
    rows = stream.sent_in(span)
    lost = rows[is_lost(rows)]
    return Losses(
        mbit(rows), mbit(lost), mbit(lost[lost["fate"] != Fate.SHED]), stream.shed_mbit(span)
    )


def overall(phases: list[Phase]) -> Summary:
    """The phases' summaries, by their length."""

    def mean(name: str) -> Any:
        known = [p for p in phases if getattr(p.summary, name) is not None]
        values = [getattr(p.summary, name) for p in known]
        return (
            rounded(np.average(values, weights=[p.end - p.start for p in known])) if known else None
        )

    return Summary(*(mean(field.name) for field in fields(Summary)))


def whole_run(evidence: Evidence, findings: list[Finding]) -> WholeRun:
    rows = [_service_run(evidence, stream, findings) for stream in evidence.demanded]
    failed = {program.service for program in evidence.recording.failed_programs}
    short = (
        row.service
        for row, stream in zip(rows, evidence.demanded, strict=True)
        if row.limits == "pass"
        and stream.goodput(stream.sent_in(evidence.script.span)).sum()
        < (1 - evidence.tolerance) * stream.asks(stream.running)
    )
    return WholeRun(
        demand_mbit=rounded(sum(row.demand_mbit for row in rows)),
        delivered_mbit=rounded(sum(row.delivered_mbit for row in rows)),
        services=rows,
        quiet_programs=list(
            dict.fromkeys(s.service.name for s in evidence.demanded if is_quiet(s))
        ),
        predicted_loss=list(dict.fromkeys(short)),
        failed_programs=[evidence.gateway.services[j].name for j in sorted(failed)],
        cost=rounded(_mean_cost(evidence)),
    )


def _service_run(evidence: Evidence, stream: Stream, findings: list[Finding]) -> ServiceRun:
    span, outages = evidence.script.span, stream.outages
    (sent, delivered), lost = stream.mean_rates(), losses(stream, span)
    asked, trip = stream.kind.rate * seconds_in(stream.running), high_round_trip(evidence, stream)
    own = (
        each.verdict for each in findings if each.check == "limits" and each.stream == stream.key
    )
    median, high, stall = _reordering(evidence, stream)
    return ServiceRun(
        service=stream.service.name,
        direction=stream.direction,
        demand_mbit=rounded(asked / length(span)),
        sent_mbit=rounded(sent),
        delivered_mbit=rounded(delivered),
        loss_percent=lost.percent,
        shed_percent=percent(min(lost.shed / asked, 1)) if asked else 0,
        rtt_p95_ms=rounded(trip[0]) if trip else None,
        longest_outage_seconds=round(length(outages.longest()[0]), 3),
        unshed_loss_percent=lost.unshed_percent,
        reordering_median_ms=median,
        reordering_p95_ms=high,
        longest_stall_seconds=stall,
        limits=worst(["pass", *own]),
    )


def _reordering(evidence: Evidence, stream: Stream) -> tuple[float | None, ...]:
    """Of a multipath service: the median and the 95th percentile of the ms for which bytes waited
    for earlier ones, and the seconds of its longest stall."""
    rows, outages = stream.rows[stream.goodput(stream.rows) > 0], stream.outages
    if stream.j not in evidence.recording.tapped.multipath or not len(rows):
        return None, None, None
    median, high = np.quantile(rows["usable"] - rows["arrived"], (0.5, 0.95)).tolist()
    stall = (outages.end - outages.start)[outages.stall].max(initial=0)
    return round(median * 1000), round(high * 1000), round(float(stall), 3)


def _mean_cost(evidence: Evidence) -> float:
    """Each packet that was delivered, at the price of the link that it took. What no packet shows
    is priced by the plan of its time: buffers, named resources, and a sparse flow's activation."""
    account, whole, links = evidence.account, evidence.script.span, len(evidence.gateway.uplinks)
    spans = between([*(start for start, _ in account.spans), *_unplanned_uses(evidence)], whole)
    bins = np.array([0, *(end for _, end in spans)]), np.arange(links + 1)
    # [span, link, service, direction]
    mbits, frames = np.zeros((2, len(spans), links, len(evidence.gateway.services), 2))
    for stream in evidence.demanded:
        rows = stream.sent_in(whole)
        rows = rows[is_delivered(rows) & (rows["payload"] > 0)]
        goodput = stream.goodput(rows)
        # A sparse service's mean is of whole rounds.
        scale = stream.mean_rates()[1] * length(whole) / goodput.sum() if goodput.any() else 0
        for table, amounts in ((mbits, goodput), (frames, rows["frames"] * rows["weight"])):
            totals, *_ = np.histogram2d(rows["sent"], rows["link"], bins, weights=amounts)
            table[:, :, stream.j, stream.d] = totals * scale
    cost = 0.0
    for span, own_mbits, own_frames in zip(spans, mbits, frames, strict=True):
        plan = account.allocations[account.in_force(span[0])]
        # A sparse flow keeps its link active between two of its packets.
        active = (plan[:, :, :FLOW_KINDS] > 0) & (mbits.sum(axis=0) > 0)
        rates = np.maximum(own_mbits, _A_TRACE * active) / length(span)
        packets = own_frames[:, :, 0].sum(axis=1) / length(span)
        cost += paid(evidence.gateway, plan, plan.any(axis=2) * 1.0, rates, packets) * length(span)
    return cost / length(whole)


def _unplanned_uses(evidence: Evidence) -> Iterator[float]:
    """When a service began to use a link that the plan of that time did not give it, and when it
    stopped. An activation is paid for that long, and not for all of the plan's time."""
    account = evidence.account
    starts = [start for start, _ in account.spans]
    for stream in evidence.demanded:
        rows = stream.rows[stream.goodput(stream.rows) > 0]
        claims = np.searchsorted(starts[1:], rows["sent"], side="right")
        unplanned = account.allocations[claims, rows["link"], stream.j, stream.d] == 0
        for i in np.unique(rows["link"][unplanned]):
            times = rows["sent"][unplanned & (rows["link"] == i)].tolist()
            for span in united((time, time + _ACTIVE_SECONDS) for time in times):
                yield from span


def receivers(evidence: Evidence) -> list[ReceiverResult]:
    return [
        ReceiverResult(
            service=evidence.gateway.services[receipt.service].name,
            direction=receipt.direction,
            received_bytes=receipt.received or 0,
            link_bytes=[receipt.least, receipt.most],
            agrees=agrees(evidence, receipt),
        )
        for receipt in evidence.recording.receipts
    ]
