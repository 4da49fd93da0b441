"""What may excuse a share that is off by more than the tolerance, and by how much."""

from dataclasses import dataclass

import numpy as np

from ...description.gateway import MTU
from ...model.numbers import Floats, Mask
from ..allowance import Allowance, Reason, chance
from ..causes.slow_links import unused
from ..evidence import Evidence
from ..readings.counters import MBIT_PER_BYTE, Way
from ..windows import warm_ups
from ..windows.spans import length, overlap, spans_of
from .phase import Observed, varies

_SLOPE_WEIGHT = 1.5  # of something at the middle of a window, in a least-squares slope
_SLIGHT_WAIT = 0.01  # of a window: the tolerance has room for a wait that changes by less
_FILLING_SECONDS = 2  # a subflow's queue fills sooner, so in a longer window that hides a fault
_TCP_MEMORY = 2  # TCP stays slow for up to this many times as long as its queue was full
_UNFORESEEN = 0.01  # of a link: the two kinds of ping, and TCP's acknowledgements


@dataclass(frozen=True)
class _Sizes:
    """Mbit/s by link; and of the service's total, where that is less than their sum."""

    under: Floats
    over: Floats
    total_under: float = np.inf
    total_over: float = np.inf


class ShareAllowances:
    def __init__(self, evidence: Evidence, phase: Observed, way: Way) -> None:
        self._evidence, self._phase, self._way = evidence, phase, way
        self._service, self._reading = evidence.service(way), phase.readings[way]
        self._predicted = phase.predicted(way)
        self._steps = evidence.counters.steps(self._reading.span)
        self._none = np.zeros(len(self._predicted))
        self._elastic = self._service.protocol == "tcp" and not self._service.command
        swing = phase.prediction.swing[:, way.j, way.d]
        self._sizes = {
            Reason.TCP_RANGE: _Sizes(swing, swing),
            Reason.CHANCE: self._chance(ranged=swing > 0),
            Reason.WHOLE_PACKETS: self._whole_packets(),
            Reason.MOVES: self._moves(),
            Reason.BACK_OFF: self._back_off(),
            Reason.FULL_QUEUE: self._full_queue(),
            Reason.PACKET_LIMIT: self._packet_limit(),
            Reason.DRAINING_QUEUE: self._draining_queue(),
            Reason.REORDERING: self._reordering(),
        }

    def on(self, link: int) -> tuple[Allowance, ...]:
        return tuple(
            Allowance(reason, float(sizes.under[link]), float(sizes.over[link]))
            for reason, sizes in self._sizes.items()
        )

    def in_all(self) -> tuple[Allowance, ...]:
        return tuple(
            Allowance(reason, min(s.under.sum(), s.total_under), min(s.over.sum(), s.total_over))
            for reason, s in self._sizes.items()
        )

    def _mean(self, by_step: Floats) -> Floats:
        """Over the window, as heavily as the window's slope may weigh it."""
        seconds = self._evidence.counters.seconds[self._steps]
        mean = seconds @ by_step[self._steps] / max(seconds.sum(), 1e-9)
        weight = 1 if self._phase.varying else _SLOPE_WEIGHT
        return np.asarray(np.minimum(mean * weight, by_step[self._steps].max(axis=0, initial=0)))

    def _chance(self, ranged: Mask) -> _Sizes:
        """By how much the counted random loss strayed from its mean, as far as chance explains."""
        reading, way = self._reading, self._way
        odds = np.where(ranged, 0, 1 - self._phase.prediction.survival[:, way.j, way.d]).round(12)
        size = self._service.packet
        if self._service.command:
            size = max(size, max(reading.fragmented, default=0) * MTU)
        packet = size * MBIT_PER_BYTE / reading.seconds
        arrived = reading.delivered + reading.lost
        bursts = np.array([float(u.loss_burst or 0) for u in self._evidence.gateway.uplinks])
        packets = arrived / packet
        most = chance(packets, odds, packets * bursts / reading.seconds) * packet
        surplus = np.clip(reading.lost - arrived * odds, -most, most)
        return _Sizes(np.maximum(surplus, 0), np.maximum(-surplus, 0))

    def _whole_packets(self) -> _Sizes:
        """A sparse service's packets beyond whole rounds may be on any of its links."""
        reading = self._reading
        odd = reading.odd_packets * self._service.packet * MBIT_PER_BYTE / reading.seconds
        shares = np.where(self._predicted > 0, odd, 0)
        return _Sizes(shares, shares, odd, odd)

    def _moves(self) -> _Sizes:
        """While more than one plan is admitted, and until the service has settled after that."""
        evidence, way = self._evidence, self._way
        settling = self._phase.windows[way].settling
        bounds = evidence.plans.bounds(way, settling)
        each = float(self._service.unit_rate(way.direction))
        if not self._phase.period.real.services[way.j].running:
            stopping = self._phase.period.span[0] + settling > self._reading.span[0]
            on_its_way = each * self._service.units if stopping else 0
            return _Sizes(self._none, self._none + on_its_way)
        open_to = self._mean(bounds.most - bounds.least) * each
        if not evidence.even(way):
            return _Sizes(open_to, open_to)
        # Even flows lose nothing by a move, unless they are shed or their link is gone.
        most = np.minimum(bounds.most.sum(axis=1), self._service.units)
        unsure = float(self._mean(np.where(bounds.unsettled, most - bounds.carried, 0))) * each
        # But a link may be lossier than the one that they left.
        odds = 1 - self._phase.prediction.survival[:, way.j, way.d]
        unsure += float((open_to * odds).sum())
        # And a longer link leaves a gap, or a shorter one a surplus, of the difference in delay.
        delays = [
            float(link.going(way.direction).delay) for link in self._phase.period.real.uplinks
        ]
        moving = (bounds.most - bounds.least)[self._steps].max(initial=0) * each
        gap = min(moving * np.ptp(delays) / self._reading.seconds * _SLOPE_WEIGHT, moving)
        unsure += float(min(gap, open_to.sum()))
        return _Sizes(open_to, open_to, unsure, unsure)

    def _back_off(self) -> _Sizes:
        window, span = self._phase.windows[self._way], self._reading.span
        each = float(self._service.unit_rate(self._way.direction))
        away = sum(
            wait.units * each * overlap((wait.since, wait.until + window.settling), span)
            for wait in window.back_offs
        )
        mbit = away / length(span) * _SLOPE_WEIGHT
        # A sparse flow then sends all that it had to keep.
        catches_up = mbit > 0 and self._service.sparse(self._way.direction)
        late = self._predicted if catches_up else self._none
        return _Sizes(np.minimum(self._predicted, mbit), late, mbit)

    def _predicted_drops(self) -> Floats:
        """Where the plan asks more of a link than it carries."""
        way, prediction = self._way, self._phase.prediction
        entering = prediction.planned[:, way.j, way.d] * prediction.survival[:, way.j, way.d]
        return np.asarray(np.maximum(entering - self._predicted, 0).round(12))

    def _packet_limit(self) -> _Sizes:
        """It does not drop in proportion either, and each fragment takes its datagram with it."""
        reading, predicted_drops = self._reading, self._predicted_drops()
        if not predicted_drops.any():
            return _Sizes(self._none, self._none)
        counted = reading.link_drops["limit"] * self._service.packet * MBIT_PER_BYTE
        of_any = sum(each.link_drops["limit"] for each in self._phase.readings.values())
        limited = (of_any > 0) & (predicted_drops > 0)
        under = np.maximum(counted / reading.seconds - predicted_drops, 0)
        return _Sizes(np.where(limited, under, 0), np.where(limited, predicted_drops, 0))

    def _full_queue(self) -> _Sizes:
        """A queue drops whichever packet finds it full, so not in the predicted proportions."""
        evidence, way, predicted_drops = self._evidence, self._way, self._predicted_drops()
        if self._elastic:
            slowed = self._mean(self._slowed()) * float(self._service.unit_rate(way.direction))
            return _Sizes(slowed, predicted_drops)
        # Its own packets that went missing there, which the ledger holds to the queue's count.
        gone = np.diff(evidence.ledgers[way].vanished, axis=0) / evidence.counters.seconds[:, None]
        in_the_queue = evidence.overloads.missed[:, :, way.d]
        under = self._mean(gone * in_the_queue)
        dropped = (
            np.diff(evidence.ledgers[way].own_drops, axis=0) / evidence.counters.seconds[:, None]
        )
        in_its_own = evidence.overloads.of_own_queue(way)
        under += self._mean(dropped * (in_its_own & evidence.in_flux[:, None]))
        under = np.maximum(under - predicted_drops, 0)
        # Its own queues drop by priority, as predicted, but for the room that pings take.
        rates = [float(link.capacity(way.direction)) for link in self._phase.period.real.uplinks]
        last_in_line = (predicted_drops > 0) & in_its_own[self._steps].any(axis=0)
        under += last_in_line * np.array(rates) * _UNFORESEEN
        overfull = (in_the_queue | in_its_own)[self._steps].any(axis=0)
        return _Sizes(under, predicted_drops * overfull)

    def _slowed(self) -> Floats:
        """[step, link]: the units that an overfull queue, there or back, may have slowed."""
        counters, settling = self._evidence.counters, self._phase.windows[self._way].settling
        units, overfull = self._evidence.plans.bounds(self._way).most, self._overfull()
        slowed = np.zeros(units.shape)
        for i in np.flatnonzero(overfull.any(axis=0)).tolist():
            for start, end in spans_of(overfull[:, i] & (units[:, i] > 0), counters.times):
                memory = max(_TCP_MEMORY * (end - start), warm_ups.back_off(end - start, 0))
                slow = start, end + memory + settling
                if not overlap(slow, self._reading.span):
                    continue
                most_hit = (units[:, i] * overfull[:, i])[counters.steps(slow)].max()
                # Flows stay slow on whatever link they are moved to, but a subflow never moves.
                where = counters.touched(slow), i if self._service.multipath else slice(None)
                slowed[where] = np.maximum(slowed[where], np.minimum(units[where], most_hit))
        return slowed

    def _overfull(self) -> Mask:
        """[step, link]: whether the link's queue or the service's own was, there or back."""
        evidence, overloads = self._evidence, self._evidence.overloads
        own = overloads.of_own_queue(self._way) | overloads.of_own_queue(self._way.opposite)
        own &= evidence.in_flux[:, None] | (self._predicted_drops() > 0)
        if self._service.multipath and not evidence.script.adapt:  # its own queues always stand
            ways = self._way, self._way.opposite
            drops = np.add(*(evidence.counters.own_queue(way).drops for way in ways))
            own &= np.diff(drops, axis=0) > 0
        return np.asarray(overloads.overfull.any(axis=2) | own)

    def _draining_queue(self) -> _Sizes:
        """While the wait in a queue grows or shrinks, packets leave slower or faster than they
        come. That is no fault, if the link carries its rate meanwhile."""
        way, counters = self._way, self._evidence.counters
        samples = slice(self._steps.start, self._steps.stop + 1)
        # TCP is paced by its acknowledgements, so their wait counts too.
        directions = (way.d, way.opposite.d) if self._elastic else (way.d,)
        mbit, backlog = self._none.copy(), self._none.copy()
        own_growth = counters.rise(self._evidence.ledgers[way].own_waiting, self._reading.span)
        # The gateway's own queues are held to their rate by `checks/queues.py`.
        # Those of a multipath service always fill and drain, and let out its share meanwhile,
        # unless an adapting gateway holds them back for a surge.
        always_stand = self._service.multipath and not self._evidence.script.adapt
        own_directions = () if always_stand else directions
        for i in np.flatnonzero(self._reading.delivered).tolist():
            waits = np.sum([counters.queue_seconds(i, d)[samples] for d in directions], axis=0)
            for d in own_directions:
                waits += counters.own_queue_seconds(i, Way(way.j, d))[samples]
            change = float(np.ptp(waits)) / self._reading.seconds
            if change > _SLIGHT_WAIT and not any(self._too_slow(i, d) for d in directions):
                mbit[i] = self._reading.offered[i] * change * _SLOPE_WEIGHT
                if self._evidence.script.adapt:  # during a surge's hold, little leaves to go by
                    mbit[i] = max(mbit[i], own_growth[i] / self._reading.seconds)
                # What it sent before it left the link is still coming out.
                backlog[i] = self._reading.delivered[i] - self._reading.offered[i]
        return _Sizes(np.maximum(mbit, self._kept_by_other_queues()), np.maximum(mbit, backlog))

    def _kept_by_other_queues(self) -> Floats:
        """The kernel turns from one subflow to another only as its queue grows. What it put into
        that is missing meanwhile on the links whose own queues ran empty."""
        if not self._service.multipath or self._reading.seconds > _FILLING_SECONDS:
            return self._none
        evidence, shared = self._evidence, self._predicted > 0
        waiting = evidence.ledgers[self._way].own_waiting[self._steps.start : self._steps.stop + 1]
        change = np.ptp(waiting, axis=0) * shared / self._reading.seconds * _SLOPE_WEIGHT
        stood = evidence.counters.own_queue(self._way).standing()[self._steps].all(axis=0)
        of_the_others = change.sum() - change
        return np.where(shared & ~stood, of_the_others, 0)

    def _rate(self, total: Floats) -> Floats:
        """Of a running total, read as the window's rates are."""
        varying = varies(self._evidence, self._phase.windows[self._way].span)
        return self._evidence.counters.slope(self._reading.span, varying=varying)(total)

    def _reordering(self) -> _Sizes:
        """A wait at a window's edge moves bytes across it, and takes nothing from the rate."""
        if not self._service.multipath:
            return _Sizes(self._none, self._none)
        evidence = self._evidence
        waiting = evidence.waiting(self._way, self._reading.span).rightly
        # What is over all that crossed meanwhile must have waited since before, however long.
        from_before = self._reading.delivered - self._rate(evidence.ledgers[self._way].delivered)
        return _Sizes(self._rate(waiting), np.maximum(self._rate(-waiting), from_before))

    def _too_slow(self, link: int, d: int) -> bool:
        evidence = self._evidence
        owed = evidence.capacity.owed[self._steps, link, d].sum()
        return bool(unused(evidence, link, d, self._steps) > evidence.tolerance * owed)
