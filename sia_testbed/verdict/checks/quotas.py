"""A part of `limits`: would each link's quota last for its period, by the bytes on its wire?

Nothing of the planner's model is used, so replies and handshakes that nobody declared count too.
"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import OTHER, PROBE
from ...description.gateway import Quota
from ...description.units import seconds_text, size_text
from ...errors import quoted
from ..evidence import Evidence
from ..findings import Finding
from ..packets.streams import Stream
from ..schedule import deadlines
from ..schedule.capacity import BYTES_PER_MBIT, link_capacity
from ..schedule.spans import Span, common, length, seconds_in, within, without

_DAY_SECONDS = 86_400
_USED = 0.8  # of another link's rate: a plan leaves margins, and whole flows leave gaps
_PIECES = 8  # of a window, in each of which a link's rate is read


def check(evidence: Evidence) -> Iterator[Finding]:
    for i, uplink in enumerate(evidence.gateway.uplinks):
        if uplink.quota:
            yield from _exceeded(evidence, i, uplink.quota)


def _exceeded(evidence: Evidence, i: int, quota: Quota) -> Iterator[Finding]:
    period, whole = float(quota.days) * _DAY_SECONDS, evidence.script.span
    rows = np.concatenate([evidence.wires[i, d].queue for d in (0, 1)])
    sizes, taken, odd = evidence.wires[i, 0].sizes(rows), dict[str, float](), 0.0
    for stream in {s.j: s for s in evidence.demanded if s.j in rows["service"]}.values():
        # A period has few starts and moves, and a run many.
        starts = [(start, start + deadlines.START_SECONDS) for start, _ in stream.running]
        steady = common(without(stream.running, starts), stream.bounds.spans(stream.bounds.settled))
        spans = without(steady, [w for w in evidence.windows if _had_no_other(evidence, stream, w)])
        if (own := (rows["service"] == stream.j) & within(rows["sent"], spans)).any():
            scale = float(stream.service.duty) * period / seconds_in(steady)
            taken[stream.service.name] = sizes[own].sum() * scale
            # A burst of each flow may fall on either side of a span's end.
            flows = min(len(np.unique(rows["flow"][own])), 2 * stream.service.flows)
            odd += len(spans) * flows * stream.kind.burst * sizes[own].max() * scale
    # `gateway` holds the probes to their part. A short run sees too few of them to scale.
    of_no_service = np.isin(rows["service"], (PROBE, OTHER)) & within(rows["dequeued"], [whole])
    probes = sizes[of_no_service].sum() * period / length(whole)
    total = sum(taken.values()) + min(probes, deadlines.PART_OF_QUOTA * quota.size)
    if total > quota.size * (1 + evidence.tolerance) + odd:
        most = max(taken, key=lambda name: taken[name])
        text = (
            f"by its wire, {evidence.link_name(i)} would carry {size_text(total, quota.size)} in "
            f"{seconds_text(period)}, over its quota of {size_text(quota.size, total)}; "
            f"{quoted(most)} takes {size_text(taken[most])}"
        )
        yield Finding("limits", text, link=i, stall=None)


def _had_no_other(evidence: Evidence, stream: Stream, window: Span) -> bool:
    """Whether a link was worse than declared, and no link without a quota had room for one more of
    its flows. Under --adapt a link counts at its recent worst."""
    script, service = evidence.script, stream.service
    lately = max(window[0] - deadlines.adapting_back(script.gateway) * script.adapt, 0), window[1]
    out = {f.link for f in evidence.failures if f.start < lately[1] and f.back_by > lately[0]}
    marks, failed = np.linspace(*lately, _PIECES + 1), bool(out)
    has_room = [not link.quota and i not in out for i, link in enumerate(script.gateway.uplinks)]
    for (i, _), wire in evidence.wires.items():
        declared, states = wire.uplink, [p.real.uplinks[i] for p in script.during(lately)]
        capacity = link_capacity(script, i, wire.direction)
        mbit = np.diff(capacity(marks)) / np.diff(marks) / BYTES_PER_MBIT
        failed |= round(mbit.min() / float(declared.capacity(wire.direction)), 3) < 1
        failed |= any(link.loss > declared.loss or link.delay > declared.delay for link in states)
        load = wire.sizes(wire.entered_in(window)).sum() / length(window) / BYTES_PER_MBIT
        flow = float(sum(service.takes(declared, d)[wire.direction] for d in service.directions))
        fits = load + flow * (1 if service.split else service.flows) <= mbit.min() * _USED
        has_room[i] &= fits and all(map(service.allows, states))
    return failed and not any(has_room)
