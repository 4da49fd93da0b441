"""The times for which a service delivered under 90% of what it sent: its own outages."""

from collections.abc import Iterable

import numpy as np

from ...model import tcp
from ...model.numbers import Floats, Mask
from ..windows.script import Script
from ..windows.spans import Span, length, runs, spans_of, united
from .counters import MBIT_PER_BYTE, NEXT_TO_NOTHING, Counters, Way
from .ledger import Ledger, dropped_in_gateway
from .openings import failed_openings, times_running

_SERVED = 0.9
_STEADY_SECONDS = 0.1  # for which it must be served again, for an outage to be over
_ROUNDS = 1.5  # likewise, of packets from all its flows
_EVENING_SECONDS = 0.3  # in which whole packets even out
_STEADY_PACKETS = 4  # of each TCP flow, that show its rate
_USUAL_SECONDS = 1  # before an outage, which show the rate that TCP has to regain
_COLLAPSED = 0.5  # of that rate: a loss alone takes less from it, and a stall more


class Interruptions:
    """Of one way. Its arrays are Mbit, as [step] or [step, link]."""

    def __init__(self, script: Script, counters: Counters, ledger: Ledger, way: Way) -> None:
        self._script, self._counters, self._ledger, self._way = script, counters, ledger, way
        self._service = script.gateway.services[way.j]
        self._times = counters.times[: max(counters.last, 1) + 1]
        self._entered = np.diff(ledger.entered, axis=0)
        self._received = ledger.received[: len(self._times)]

    def spans(self, stalls: Iterable[Span] = ()) -> list[Span]:
        """`stalls` are the times in which all that came had to wait for earlier bytes."""
        within = ((max(start, 0), min(end, float(self._times[-1]))) for start, end in stalls)
        stalled = [span for span in within if length(span) > 0]
        return united([*self._by_the_counters(), *stalled]) if stalled else self._by_the_counters()

    def _by_the_counters(self) -> list[Span]:
        steps = len(self._times) - 1
        sent, failed = np.diff(self._ledger.sent)[:steps], self._failed()[:steps]
        # What a program sends beyond its rate is not its due.
        ceiling = float(self._service.rate(self._way.direction)) * np.diff(self._times)
        surplus = np.maximum(sent - ceiling, 0) if self._service.command else 0
        bad = failed - surplus > (1 - _SERVED) * (sent - surplus) + NEXT_TO_NOTHING
        if self._service.protocol == "tcp":
            return self._until_it_is_back(self._joined(bad | self._replies_stalled()[:steps]))
        behind_nat = self._script.linux and self._way.direction == "down"
        if behind_nat and not self._service.command:  # its server stops, as TCP would
            return self._until_it_is_back(self._joined(bad))
        return self._joined(bad)

    def _failed(self) -> Floats:
        """What was dropped or held up. Random loss counts by its mean, or every unlucky moment
        would be an outage. But a burst is one."""
        ledger, odds = self._ledger, np.zeros(self._entered.shape)
        for period in self._script.periods:
            wires = (uplink.going(self._way.direction) for uplink in period.real.uplinks)
            losses = [self._service.loss_on(wire) for wire in wires]
            odds[self._counters.steps(period.span)] = losses
        bursty = [bool(uplink.loss_burst) for uplink in self._script.gateway.uplinks]
        on_links = np.diff(ledger.limit + ledger.dead, axis=0) + np.where(
            bursty, np.diff(ledger.random, axis=0), self._entered * odds
        )
        held_up = self._held_up()
        in_queues = held_up + np.diff(ledger.vanished, axis=0) * ~self._draining(held_up)
        return np.asarray(np.diff(self._dropped_at_the_ends()) + (on_links + in_queues).sum(axis=1))

    def _dropped_at_the_ends(self) -> Floats:
        """[sample]. Multipath TCP finds its shares by overflowing its own queues, which go on
        letting out all of them. The stall that it may cost is timed by itself."""
        ledger, total = self._ledger, self._ledger.in_gateway
        if self._service.multipath:
            packets = dropped_in_gateway(self._counters.track(self._way), bare=False)
            total = packets * self._service.packet * MBIT_PER_BYTE
        return np.asarray(total + ledger.past_links)

    def _held_up(self) -> Floats:
        """What joined a queue that fell behind.

        The queue's own counts say when, to the step. But a full queue may spare a service's
        packets, and only that service's counts over several steps show whether it did.
        """
        counters, d = self._counters, self._way.d
        came, left = (
            np.diff(total[:, :, d], axis=0) for total in (counters.entered, counters.carried)
        )
        part_left_behind = np.maximum(1 - left / np.maximum(came, NEXT_TO_NOTHING), 0)
        # In a queue's first step, only a trace that fell tells it from a burst.
        traced = [bool(u.trace(self._way.direction)) for u in self._script.gateway.uplinks]
        stood = ((counters.waiting[:-1, :, d] > 0) | traced) & (counters.waiting[1:, :, d] > 0)
        starts, ends = counters.times[:-1], counters.times[1:]
        not_spared = self._went_missing(starts - _EVENING_SECONDS, ends)
        not_spared |= self._went_missing(starts, ends + _EVENING_SECONDS)
        return np.where(stood & not_spared, self._entered * part_left_behind, 0)

    def _draining(self, held_up: Floats) -> Mask:
        """What a queue dropped when it fell behind is missed only as it drains, and must not count
        a second time."""
        counters, gateway = self._counters, self._script.gateway
        found = np.zeros(held_up.shape, dtype=bool)
        for i in np.flatnonzero(held_up.any(axis=0)).tolist():
            seconds = counters.queue_seconds(i, self._way.d).max() + _EVENING_SECONDS
            seconds += float(gateway.longest_delay(gateway.uplinks[i]))
            spans = spans_of(held_up[:, i] > 0, counters.times)
            found[:, i] = counters.during([(start, end + seconds) for start, end in spans])
        return found

    def _went_missing(self, starts: Floats, ends: Floats) -> Mask:
        """Whether a link gave out under 90% of what entered it, between each start and its end."""
        first = np.searchsorted(self._counters.times, starts)
        last = np.searchsorted(self._counters.times, ends, side="right") - 1
        missing, entered = self._counters.track(self._way).missing(), self._ledger.entered
        gone = missing[last] - missing[first]
        return np.asarray(gone > (1 - _SERVED) * (entered[last] - entered[first]))

    def _replies_stalled(self) -> Mask:
        """Whether its acknowledgements were inside a link that gave out nothing at all."""
        counters, back = self._counters, self._way.opposite
        track = counters.track(back)
        unanswered = track.packets("offered") - track.packets("delivered")
        waiting = counters.waiting[:, :, back.d] > 0
        stuck = waiting[:-1] & waiting[1:] & (np.diff(counters.carried[:, :, back.d], axis=0) == 0)
        found = np.zeros(len(counters.seconds), dtype=bool)
        for i in np.flatnonzero(unanswered[-1] + self._entered.sum(axis=0)).tolist():
            for first, after in runs(stuck[:, i]):
                its_own = unanswered[after, i] > unanswered[max(first - 1, 0), i]
                # A slow link gives out nothing for as long as one frame takes.
                long = counters.times[after] - counters.times[first] > _EVENING_SECONDS
                found[first:after] |= its_own and long
        return found

    def _joined(self, bad: Mask) -> list[Span]:
        """Runs of bad steps, but one outage where it was not served in between, or only briefly."""
        gap = float(1 / self._service.flow_packets(self._way.direction))
        briefly = max(_STEADY_SECONDS, _ROUNDS * gap)
        groups: list[list[Span]] = []
        for span in spans_of(bad, self._times):
            if groups:
                between = groups[-1][-1][1], span[0]
                served = np.diff(np.interp(between, self._times, self._received))[0] > 0
                if not served or between[1] - between[0] < briefly:
                    groups[-1].append(span)
                    continue
            groups.append([span])
        return [self._whole(group) for group in groups]

    def _whole(self, group: list[Span]) -> Span:
        """Lost packets that are steps apart each stand for the time until the next."""
        start, end = group[0][0], group[-1][1]
        if len(group) > 1 and self._service.protocol == "udp":
            end += min(np.diff(np.ravel(group))[1::2])
        return start, min(end, float(self._times[-1]))

    def _until_it_is_back(self, spans: list[Span]) -> list[Span]:
        """TCP that is cut off stops sending, so its outage lasts until it delivers again."""
        spans = [*spans, *failed_openings(self._script, self._counters, self._way)]
        times, usual = self._times, self._usual_rates()
        packets = float(self._service.flow_packets(self._way.direction))
        ahead = max(_STEADY_SECONDS, _STEADY_PACKETS / packets)
        coming = self._coming(ahead)
        longer = max(ahead, _EVENING_SECONDS)
        running = (self._script.at(time + longer).real.services[self._way.j] for time in times)
        stopping = np.array([not service.running for service in running])

        # It may also stall with nothing of its own dropped, as when its acknowledgements are.
        stalls = np.maximum(coming, self._coming(longer)) < _COLLAPSED * usual
        stalls &= (times >= _USUAL_SECONDS) & (times <= times[-1] - longer) & ~stopping
        middles = times + ahead / 2  # of the times over which the rate was taken
        to_regain = np.where(self._just_started(), self._reachable_rate(), usual)
        found: list[Span] = []
        for start, end in sorted([*spans, *spans_of(stalls[:-1], middles)]):
            if found and start <= found[-1][1]:
                start, end = found[-1][0], max(end, found.pop()[1])
            regained = coming > _SERVED * to_regain[np.searchsorted(times[:-1], start)]
            if self._service.multipath:  # what had to wait comes at once, and not before then
                regained[:-1] &= np.diff(self._received) > 0
            back = np.flatnonzero((times >= end) & (regained | stopping))
            found.append((start, float(times[back[0] if len(back) else -1])))
        return found

    def _coming(self, seconds: float) -> Floats:
        """[sample]: the Mbit/s that it delivers over the next so many seconds."""
        times = self._times
        mbit = np.interp(times + seconds, times, self._received) - self._received
        return np.asarray(mbit / np.clip(times[-1] - times, _STEADY_SECONDS / 10, seconds))

    def _usual_rates(self) -> Floats:
        """[sample]: its Mbit/s just before."""
        times = self._times
        before = self._received - np.interp(times - _USUAL_SECONDS, times, self._received)
        return np.minimum(before / _USUAL_SECONDS, self._steady_rate())

    def _just_started(self) -> Mask:
        """[sample]: whether it has not run for long enough to show its usual rate."""
        found = np.zeros(len(self._times), dtype=bool)
        for start, _ in times_running(self._script, self._way.j):
            found |= (start <= self._times) & (self._times < start + _USUAL_SECONDS)
        return found

    def _reachable_rate(self) -> float:
        """In Mbit/s, under the random loss of the links that carried it."""
        carried = self._ledger.delivered[-1]
        if self._service.protocol != "tcp" or not carried.any():
            return self._steady_rate()
        direction, uplinks = self._way.direction, self._script.gateway.uplinks
        shares = carried / carried.sum() if self._service.multipath else np.ones(len(uplinks))
        parts = [
            tcp.part_reached(self._service, direction, link, share)
            for link, share in zip(uplinks, shares.tolist(), strict=True)
        ]
        return self._steady_rate() * float(np.average(parts, weights=carried))

    def _steady_rate(self) -> float:
        """In Mbit/s. A sparse service has none, and nothing is known of what a program wants."""
        service, direction = self._service, self._way.direction
        return 0 if service.command or service.sparse(direction) else float(service.rate(direction))
