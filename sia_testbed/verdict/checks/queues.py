"""A part of `steering`: did the gateway's own queues and meters hold each service as they should?

Under --adapt their rates are estimates, so only the results count, in `adapting`.
"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import NO_LINK, Packets
from ...description.units import rate_text, rates_apart
from ...model import shaping
from ...model.numbers import Floats
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import wire_bytes
from ..packets.streams import Stream
from ..packets.wires import Wire
from ..schedule.capacity import BYTES_PER_MBIT, backlog, steady
from ..schedule.spans import Span, common, length, pieces, within, without
from .links import LATE_SECONDS, RATE_ERROR
from .steering import STRAY_PACKETS, finding

_MOSTLY = 0.5
_BURST_SECONDS = 0.05  # of a link's rate, that its queues may let out at once
_STANDS_SECONDS = 0.01  # a packet that waits for longer has waited for its turn
_WINDOW_SECONDS = 2.0
_METER_MARGIN = 1.02  # a meter passes 1% more than the rate, and rounds that up
_LEAST_BUCKET_SECONDS, _LEAST_BUCKET_BYTES = 0.1, 6_250  # of any meter


def check(evidence: Evidence) -> Iterator[Finding]:
    for stream in evidence.demanded:
        yield from _meter(evidence, stream)
    if evidence.script.adapt or evidence.gateway.queues != "service":
        return
    changing = [
        span for each in evidence.demanded for span in each.bounds.spans(~each.bounds.settled)
    ]
    steady_times = [each.span for each in evidence.stretches if len(each.told) == 1]
    for whole in without(steady_times, changing):
        for span in (
            own
            for period in evidence.script.during(whole)
            for own in common([whole], [period.span])
        ):
            for wire in evidence.wires.values():
                if evidence.gateway.shapes(wire.direction):
                    yield from _Shaper(evidence, wire, span).findings()


def _meter(evidence: Evidence, stream: Stream) -> Iterator[Finding]:
    """A meter that is set anew fills up, so each plan is judged by itself."""
    if not stream.is_metered or stream.kind.falls_silent:  # TCP's meters make room for handshakes
        return
    for span in common(stream.bounds.spans(stream.bounds.settled), stream.running):
        rows = (rows := stream.sent_in(span))[rows["link"] != NO_LINK]
        units = stream.bounds.most[stream.bounds.step(np.array(span))].sum(axis=1).max()
        rate, sizes = units * stream.metered_bytes * _METER_MARGIN + 125, wire_bytes(rows, 0)
        burst = (
            float(stream.service.burst_bytes(stream.direction)) / stream.kind.rate / BYTES_PER_MBIT
        )
        bucket = max(
            rate * max(burst, _LEAST_BUCKET_SECONDS), _LEAST_BUCKET_BYTES, sizes.max(initial=0)
        )
        if sizes.sum() > rate * length(span) * (1 + evidence.tolerance) + bucket + 4 * sizes.max(
            initial=0
        ):
            mbit = rate_text(sizes.sum() / BYTES_PER_MBIT / length(span))
            yield finding(stream, f"{mbit} entered the links: its meter let too much pass", span)


class _Shaper:
    """The queues before one wire, while one plan holds. Rates are bytes a second on the wire."""

    def __init__(self, evidence: Evidence, wire: Wire, span: Span) -> None:
        self._evidence, self._wire, self._span = evidence, wire, span
        self._uplink = uplink = evidence.script.at(sum(span) / 2).told.uplinks[wire.i]
        self._rate = float(uplink.capacity(wire.direction)) * BYTES_PER_MBIT
        self._name = evidence.link_name(wire.i)
        plan = evidence.account.allocations[evidence.account.in_force(sum(span) / 2), wire.i, :, :2]
        loads = (plan * evidence.usage[wire.i, :, :, wire.d]).sum(axis=1)
        self._priorities = [service.priority for service in evidence.gateway.services]
        shaped = shaping.shaped(uplink, wire.direction, loads.sum())
        room = shaped - shaping.reserved(uplink, wire.direction)
        # By service: its share, and what it is sure of where the plan overloads the link.
        self._shares = loads * BYTES_PER_MBIT
        self._sure = (
            np.array(shaping.by_priority(loads.tolist(), self._priorities, room)) * BYTES_PER_MBIT
        )
        self._lends = shaping.lends(uplink, float((plan * evidence.usage[wire.i, :, :, -1]).sum()))
        self._rows = wire.rows[within(wire.rows["entered"], [span])]

    def findings(self) -> Iterator[Finding]:
        if excess := self._beyond(self._rows, self._rate, self._rate * _BURST_SECONDS):
            text = f"the gateway let {rate_text(excess)} into {self._wire.name}, more than that carries"
            yield Finding(
                "steering", f"{text}: its shaper is too fast", self._span, link=self._wire.i
            )
        for stream in self._evidence.demanded:
            if stream.d == self._wire.d and self._shares[stream.j]:
                own = self._rows[
                    (self._rows["service"] == stream.j) & ~np.isnan(self._rows["sent"])
                ]
                for rule in (
                    self._sure_of_its_share,
                    self._within_its_ceiling,
                    self._lent_what_is_spare,
                ):
                    yield from rule(stream, own)

    def _sizes(self, rows: Packets) -> Floats:
        return wire_bytes(rows, self._uplink.framing)

    def _beyond(self, rows: Packets, rate: float, burst: float) -> float | None:
        """The Mbit/s of rows that entered the link faster than a token bucket lets them."""
        times, sizes = rows["entered"], self._sizes(rows)
        ahead = backlog(steady(rate), times, sizes, times, 1 + RATE_ERROR)
        grain = 2 * self._wire.grain * len(np.unique(rows["service"]))
        too_fast = (ahead > burst + grain).sum() > max(STRAY_PACKETS, len(rows) / 10)
        return float(sizes.sum()) / BYTES_PER_MBIT / length(self._span) if too_fast else None

    def _sure_of_its_share(self, stream: Stream, rows: Packets) -> Iterator[Finding]:
        """Each packet entered the link as soon as a queue of its own at that rate would let it."""
        if not (sure := self._sure[stream.j]):
            return
        rows = rows[np.argsort(rows["sent"])]
        # Other services' frames may be under way, and its acknowledgements may pass its data.
        waits = LATE_SECONDS + self._wire.grain * len(self._priorities) / self._rate
        entered, came = np.sort(rows["entered"]), np.maximum(rows["sent"], self._span[0])
        left = backlog(steady(sure), came, self._sizes(rows), entered - waits, 1 - RATE_ERROR)
        late = left < -self._wire.grain * (rows["weight"] > 1)
        for span, own in self._evidence.where(entered, late, _MOSTLY, STRAY_PACKETS + 1):
            seconds, share = (
                waits - float(np.median(left[own])) / sure,
                rate_text(sure / BYTES_PER_MBIT),
            )
            text = f"its queue for {self._name} held it up {seconds * 1000:.0f} ms longer than its share of {share} would"
            yield finding(
                stream,
                text,
                span,
                self._wire.i,
                self._evidence.machine.explains_slowness(span, seconds),
            )

    def _within_its_ceiling(self, stream: Stream, rows: Packets) -> Iterator[Finding]:
        """A link with a quota or a pps is not lent, and a subflow borrows nothing."""
        share, times = self._shares[stream.j], stream.kind.ceiling or self._lends
        burst = (
            shaping.burst_bytes(stream.service, self._uplink, stream.direction)
            + self._rate * _BURST_SECONDS
        )
        ceiling = shaping.most(share / BYTES_PER_MBIT, times) * BYTES_PER_MBIT
        if np.isfinite(times) and (mbit := self._beyond(rows[rows["payload"] > 0], ceiling, burst)):
            took, most = rates_apart(mbit, ceiling / BYTES_PER_MBIT)
            text = f"its queue let it take {took} of {self._name}, where it may have only {most}"
            yield finding(stream, text, self._span, self._wire.i)

    def _lent_what_is_spare(self, stream: Stream, rows: Packets) -> Iterator[Finding]:
        """While its queue stands the link is full, and no lower priority has more than its share."""
        if np.isfinite(stream.kind.ceiling or self._lends):
            return
        lower = np.flatnonzero(np.less(self._priorities, stream.service.priority))
        for span in pieces(self._span, _WINDOW_SECONDS) if length(self._span) >= 1 else ():
            own = rows[within(rows["entered"], [span])]
            waiting = zip(
                (own["sent"] + _STANDS_SECONDS).tolist(), own["entered"].tolist(), strict=True
            )
            stood = sum(map(length, common(waiting, [span]))) / length(span)
            if stood < 1 - RATE_ERROR:
                continue
            then = self._wire.rows[
                within(np.fmin(self._wire.rows["entered"], self._wire.rows["dequeued"]), [span])
            ]
            taken = np.bincount(
                then["service"] % (len(self._shares) + 3), self._sizes(then), len(self._shares) + 3
            )
            taken = taken / length(span)
            sure = [
                shaping.with_margin(share / BYTES_PER_MBIT) * BYTES_PER_MBIT
                for share in self._shares[lower]
            ]
            spare = self._rate * stood - taken.sum() + np.maximum(taken[lower] - sure, 0).sum()
            if spare > self._rate * 2 * RATE_ERROR + 2 * self._wire.grain / length(span):
                text = f"its queue for {self._name} stood, though the link had {rate_text(spare / BYTES_PER_MBIT)} more for it"
                doubt = self._evidence.machine.explains_slowness(
                    span, spare / self._rate * length(span)
                )
                yield finding(stream, text, span, self._wire.i, doubt)
