"""A part of `limits`: would each link's quota last for its period, by the bytes on its wire?

Nothing of the planner's model is used, so replies and handshakes that nobody declared count too.
"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import PING
from ...description.gateway import DIRECTIONS
from ...description.units import seconds_text, size_text
from ...errors import quoted
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import wire_bytes
from ..packets.streams import Stream
from ..schedule import deadlines
from ..schedule.capacity import BYTES_PER_MBIT, link_capacity
from ..schedule.spans import Span, common, length, seconds_in, within, without

_DAY_SECONDS = 86_400
_USED = 0.8  # of another link's rate: a plan leaves margins, and whole flows leave gaps


def check(evidence: Evidence) -> Iterator[Finding]:
    services = evidence.gateway.services
    for i, uplink in enumerate(evidence.gateway.uplinks):
        if not uplink.quota:
            continue
        seconds, odd, taken = float(uplink.quota.days) * _DAY_SECONDS, 0.0, np.zeros(len(services))
        rows = np.concatenate([evidence.wires[i, d].queue for d in (0, 1)])
        sizes = wire_bytes(rows, uplink.framing)
        for j in np.unique(rows["service"][rows["service"] >= 0]).tolist():
            stream = next(each for each in evidence.demanded if each.j == j)
            steady = _steady(evidence, stream)
            spans = without(steady, _had_no_other_link(evidence, stream))
            if (own := (rows["service"] == j) & within(rows["sent"], spans)).any():
                scale = float(services[j].duty) * seconds / seconds_in(steady)
                taken[j] = sizes[own].sum() * scale
                # A burst of each flow may fall either side of a span's end.
                flows = min(
                    len(np.unique(rows["flow"][own])),
                    services[j].flows * len(services[j].directions),
                )
                odd += len(spans) * flows * stream.kind.burst * sizes[own].max() * scale
        # `gateway` holds the probes to their part. A short run sees too few of them to scale.
        own = (
            (rows["service"] < 0)
            & (rows["service"] != PING)
            & within(rows["dequeued"], [evidence.script.span])
        )
        probes = min(
            sizes[own].sum() * seconds / length(evidence.script.span),
            deadlines.PART_OF_QUOTA * uplink.quota.size,
        )
        if (total := taken.sum() + probes) > uplink.quota.size * (1 + evidence.tolerance) + odd:
            j = int(taken.argmax())
            text = (
                f"by its wire, {evidence.link_name(i)} would carry {size_text(total, uplink.quota.size)} "
                f"in {seconds_text(seconds)}, over its quota of {size_text(uplink.quota.size, total)}; "
                f"{quoted(services[j].name)} takes {size_text(taken[j])}"
            )
            yield Finding("limits", text, link=i)


def _steady(evidence: Evidence, stream: Stream) -> list[Span]:
    """When it ran, but for its start and the moves of its flows, which a period has few of."""
    starts = [(start, start + deadlines.START_SECONDS) for start, _ in stream.running]
    return common(without(stream.running, starts), stream.bounds.spans(stream.bounds.settled))


def _had_no_other_link(evidence: Evidence, stream: Stream) -> list[Span]:
    """The windows in which a link was worse than declared, and no link without a quota had room
    for one more of its flows. Under --adapt a link counts at its recent worst."""
    script, service, found = evidence.script, stream.service, []
    lately = deadlines.adapting_back(evidence.gateway) * script.adapt
    capacities = {
        key: link_capacity(script, wire.i, wire.direction) for key, wire in evidence.wires.items()
    }
    for window in evidence.windows:
        since = window[0] - lately, window[1]
        out = {f.link for f in evidence.failures if f.start < since[1] and f.back_by > since[0]}
        marks, failed, has_room = np.linspace(max(since[0], 0), since[1], 9), bool(out), False
        for i, declared in enumerate(evidence.gateway.uplinks):
            states = [period.real.uplinks[i] for period in script.during(since)]
            failed |= any(
                link.loss > declared.loss or link.delay > declared.delay for link in states
            )
            fits = not declared.quota and i not in out and all(map(service.allows, states))
            for d, direction in enumerate(DIRECTIONS):
                rate = (np.diff(capacities[i, d](marks)) / np.diff(marks)).min()
                failed |= rate < float(declared.capacity(direction)) * BYTES_PER_MBIT * 0.99
                wire = evidence.wires[i, d]
                load = wire.sizes[within(wire.rows["entered"], [window])].sum() / length(window)
                flows = 1 if service.split else service.flows
                needs = sum(
                    float(service.takes(declared, way)[direction]) for way in service.directions
                )
                fits &= load + flows * needs * BYTES_PER_MBIT <= rate * _USED
            has_room |= fits
        if failed and not has_room:
            found.append(window)
    return found
