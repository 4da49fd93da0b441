"""How far what entered the links is beyond anything that an admitted plan allows.

What a plan implies for a single second depends on the source. Even flows split as their numbers do.
Elastic ones slow down for drops, so for them only an upper limit and the drops themselves tell.
All amounts are Mbit, and arrays are [step] or [step, link].
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ...boundary import pings
from ...model.numbers import Floats, Mask
from ..evidence import Evidence
from ..readings.counters import MBIT_PER_BYTE, NEXT_TO_NOTHING, Way, lasting
from ..readings.ledger import dropped_in_gateway
from ..windows import warm_ups
from ..windows.spans import Span, length, runs
from . import meters

_LAG_SECONDS = 0.05  # by which one flow's sender, or the switch, may be behind at a window's end
_SURGE_SECONDS = 0.5  # of a share, that an adapting gateway may hold back and then let out at once
_OLD_FATE_SECONDS = 0.3  # for which packets that were under way still meet their flow's old fate
_UNPACED_PACKETS = 14  # of a flow: TCP sends its first ten at once, and later up to four
_STRAY_PACKETS = 2  # such as a reset for a connection that has ended
_LATELY_SECONDS = 1  # in which a meter that is not shut lets some packet through


def flows_of(evidence: Evidence, way: Way) -> "Flows":
    if evidence.even(way):
        return _Even(evidence, way)
    if evidence.service(way).multipath:
        return _Capped(evidence, way)
    if evidence.service(way).command and evidence.gateway.has_meters:
        return _Metered(evidence, way)
    return _Elastic(evidence, way)


class Flows(ABC):
    """Those of one way."""

    def __init__(self, evidence: Evidence, way: Way) -> None:
        self.way, self._evidence, self._service = way, evidence, evidence.service(way)
        self._steps = evidence.counters.steps
        self._bounds = evidence.plans.bounds(way, self._seconds_to_follow())
        # A packet is steered once it is in its own queue for a link. `queues` judges the rest.
        ledger = evidence.ledgers[way]
        self._entered = np.diff(ledger.accepted + ledger.own_drops, axis=0)
        self._packet = self._service.packet * MBIT_PER_BYTE
        self._rate = float(self._service.unit_rate(way.direction))  # of one unit

    @abstractmethod
    def _seconds_to_follow(self) -> float:
        """For which their packets may still go by a plan that is no longer in force."""

    @abstractmethod
    def beyond_their_shares(self, window: Span) -> Floats:
        """By link."""

    @abstractmethod
    def dropped_without_reason(self, window: Span) -> tuple[float, float]:
        """In the gateway; and all that was sent."""

    def beyond_their_meter(self, window: Span) -> float:
        return 0

    def dropped_past_the_links(self, window: Span) -> tuple[float, float]:
        """And all that the links delivered."""
        ledger, steps = self._evidence.ledgers[self.way], self._steps(window)
        dropped = np.diff(ledger.past_links[steps.start : steps.stop + 1])
        delivered = float(self._evidence.counters.rise(ledger.delivered, window).sum())
        if not self._evidence.script.linux:
            return float(dropped.sum()) - NEXT_TO_NOTHING, delivered
        # NAT has forgotten the connections that it moved or shed, and a server retries on them.
        ended = (self._bounds.unsettled | (self._bounds.carried < self._service.flows))[steps]
        moved_before = any(outage.start < window[1] for outage in self._evidence.outages)
        retries = self._service.flows * self._packet if moved_before else 0
        return float(dropped[~ended].sum()) - retries - NEXT_TO_NOTHING, delivered


class _Even(Flows):
    """Generated UDP, of which every flow sends as much as the next."""

    def __init__(self, evidence: Evidence, way: Way) -> None:
        super().__init__(evidence, way)
        ledger = evidence.ledgers[way]
        self._dropped = np.diff(lasting(ledger.in_gateway - ledger.own_drops.sum(axis=1)))
        # As the gateway dealt with it, so that a switch which falls behind shifts nothing.
        self._each_flow = (self._entered.sum(axis=1) + self._dropped) / self._service.flows

    def _seconds_to_follow(self) -> float:
        """Behind NAT a flow moves by its next packet, which is lost, and the one after."""
        return 2 * float(self._service.longest_gap) if self._evidence.script.linux else 0

    def beyond_their_shares(self, window: Span) -> Floats:
        steps = self._steps(window)
        most = self._bounds.most[steps]
        due = self._each_flow[steps] @ most + self._lead(most).max(axis=0, initial=0)
        return np.asarray(self._entered[steps].sum(axis=0) - due - self._counted_besides(window))

    def _counted_besides(self, window: Span) -> Floats:
        """By link: what its own queue may count that the service never steered there.

        That is each ping that it drops. And a packet that leaves it between the readings of two
        counters is in both, which changes the total, and so what is due on every link with a share.
        """
        counters, uplinks = self._evidence.counters, self._evidence.gateway.uplinks
        own, steps = counters.own_queue(self.way), self._steps(window)
        gaps = np.maximum([pings.gap(link) for link in uplinks], pings.service_gap(self._service))
        dropped_pings = np.minimum(counters.rise(own.drops, window), np.ceil(length(window) / gaps))
        held_packets = (own.packets[steps] > 0).any(axis=0)
        has_a_share = self._bounds.most[steps].any(axis=0)
        off_by_one = held_packets | (held_packets.any() & has_a_share)
        return np.asarray((dropped_pings + off_by_one) * self._packet)

    def dropped_without_reason(self, window: Span) -> tuple[float, float]:
        steps, flows = self._steps(window), self._service.flows
        carried = self._bounds.carried[steps]
        due = self._each_flow[steps] @ (flows - carried) + NEXT_TO_NOTHING
        if (carried < flows).any():  # then what waits in the switch looks like more shedding
            due += self._lead(carried).max() + carried.max() * self._rate * _LAG_SECONDS
        if self._evidence.script.linux and self._bounds.unsettled[steps].any():
            due += flows * self._packet
        sent = max(float(self._each_flow[steps].sum()) * flows, 0)
        return float(self._dropped[steps].sum() - due), sent

    def _lead(self, some: Floats) -> Floats:
        """By how much so many flows may be ahead of their part of all, at a window's two ends."""
        others = 1 - some / self._service.flows
        return np.asarray(2 * some * others * (self._packet + self._rate * _LAG_SECONDS))


class _Elastic(Flows):
    """TCP, a program, or a download behind NAT, whose server sends only to clients it hears."""

    def _seconds_to_follow(self) -> float:
        if not self._evidence.script.linux:
            return _OLD_FATE_SECONDS
        delay = float(self._evidence.gateway.longest_delay())
        return warm_ups.settling(self._service, self.way.direction, delay, linux=True)

    def beyond_their_shares(self, window: Span) -> Floats:
        evidence, steps = self._evidence, self._steps(window)
        most, entered = self._bounds.most[steps], self._entered[steps]
        if self._service.paced(self.way.direction) and not self._service.command:
            lead = _UNPACED_PACKETS * self._packet + self._rate * _LAG_SECONDS
            due = evidence.counters.seconds[steps] @ most * self._rate
            due += most.max(axis=0, initial=0) * lead
        else:  # only a link that should have none is sure to be wrong
            due = (entered * (most > 0)).sum(axis=0)
        beyond = entered.sum(axis=0) - due - _STRAY_PACKETS * self._packet
        if evidence.script.linux and self.way.direction == "down":
            # A server keeps sending to the address of a link that died, and no router can stop it.
            beyond[[outage.link for outage in evidence.outages if outage.start < window[1]]] = 0
        return np.asarray(beyond)

    def dropped_without_reason(self, window: Span) -> tuple[float, float]:
        """By packets, since a handshake or an acknowledgement has no payload."""
        steps = self._steps(window)
        dropped, sent = (packets[steps] for packets in self._dropped_and_sent)
        # Pings in its own queue hide a drop for a while, so more may show than were sent just then.
        passed = max(sent.sum() - dropped.sum(), 0)
        without_reason = dropped[~self._may_drop[steps]].sum() - self._strays(window, passed)
        return float(without_reason) * self._packet, max(float(sent.sum()), 1) * self._packet

    def _strays(self, window: Span, passed: float) -> float:
        """The packets that may be dropped in a window, beside those that `passed`."""
        return min(_STRAY_PACKETS, passed)

    @cached_property
    def _dropped_and_sent(self) -> tuple[Floats, Floats]:
        """With the way back, unless that has its own demand: without replies it cannot send."""
        own, back = map(self._evidence.counters.track, (self.way, self.way.opposite))
        dropped, sent = np.diff(dropped_in_gateway(own)), np.diff(own.packets("sent")[:, 0])
        if len(self._service.directions) > 1:
            return dropped, sent
        return dropped + self._dropped_back(), sent + np.diff(back.packets("sent")[:, 0])

    def _dropped_back(self) -> Floats:
        return np.diff(dropped_in_gateway(self._evidence.counters.track(self.way.opposite)))

    @cached_property
    def _may_drop(self) -> Mask:
        evidence, units = self._evidence, self._service.units
        found = (self._bounds.carried < units) | ~evidence.running(self.way)
        if len(self._service.directions) > 1:  # the replies of shed flows come this way
            found |= evidence.plans.bounds(self.way.opposite, _OLD_FATE_SECONDS).carried < units
        if evidence.script.linux:  # which ends the connections that it moves
            found |= self._bounds.unsettled
        return np.asarray(found)


class _Capped(_Elastic):
    """Multipath TCP, which knows nothing of its shares: its own queues hold it to them."""

    def _seconds_to_follow(self) -> float:
        return warm_ups.HANDOVER_SECONDS + _OLD_FATE_SECONDS

    def beyond_their_shares(self, window: Span) -> Floats:
        """Where it has a share, by what left its queue. Elsewhere it must not even join one."""
        counters, steps = self._evidence.counters, self._steps(window)
        most = self._bounds.most[steps]
        left = np.diff(self._evidence.ledgers[self.way].entered, axis=0)[steps]
        entered = np.where(most > 0, left, self._entered[steps]).sum(axis=0)
        ahead = _SURGE_SECONDS if self._evidence.script.adapt else _LAG_SECONDS
        due = (counters.seconds[steps] @ most + most.max(axis=0, initial=0) * ahead) * self._rate
        return np.asarray(entered - due - _STRAY_PACKETS * self._packet)

    def _strays(self, window: Span, passed: float) -> float:
        """An idle connection sends nothing but the farewells of its closed subflows. They have no
        payload, and the handshake of their successor has passed since the plan changed."""
        steps = self._steps(window)
        began = [first for first in self._changes_began if first < steps.stop]
        payload = self._evidence.counters.rise(self._evidence.ledgers[self.way].in_gateway, window)
        if began and payload <= NEXT_TO_NOTHING:
            dropped, sent = self._dropped_and_sent
            passed = max(passed, (sent - dropped)[began[-1] : steps.stop].sum())
        return min(_STRAY_PACKETS + self._evidence.last_tries(self.way, window), passed)

    @cached_property
    def _changes_began(self) -> list[int]:
        """Steps."""
        return [first for first, _ in runs(self._bounds.unsettled)]

    def dropped_past_the_links(self, window: Span) -> tuple[float, float]:
        ledger, steps = self._evidence.ledgers[self.way], self._steps(window)
        dropped = np.diff(ledger.past_links)[steps] @ ~self._bounds.unsettled[steps]
        delivered = float(self._evidence.counters.rise(ledger.delivered, window).sum())
        return float(dropped) - NEXT_TO_NOTHING, delivered

    @cached_property
    def _may_drop(self) -> Mask:
        """Also what still comes of the subflows that a new plan closes."""
        return np.asarray(super()._may_drop | self._bounds.unsettled)


class _Metered(_Elastic):
    """A program on OpenFlow, which is held to its rate, and shed, by meters."""

    def _dropped_back(self) -> Floats:
        """The way back has a meter too, which may drop some, but never all."""
        counters = self._evidence.counters
        passed = counters.track(self.way.opposite).packets("offered").sum(axis=1)
        before = np.interp(counters.times[:-1] - _LATELY_SECONDS, counters.times, passed, left=0)
        return np.where(passed[1:] > before, 0, super()._dropped_back())

    @cached_property
    def _may_drop(self) -> Mask:
        evidence, bounds = self._evidence, self._bounds
        empty = meters.may_be_empty(evidence.gateway, evidence.counters, self.way, bounds)
        return np.asarray(empty | bounds.unsettled | (bounds.carried == 0))

    def beyond_their_meter(self, window: Span) -> float:
        if self._service.protocol == "tcp":
            return 0  # its meters make room for handshakes, so only its phase's rates tell
        counters, steps = self._evidence.counters, self._steps(window)
        # A meter that is set anew fills up, so only the longest time without that counts.
        settled = runs(~self._bounds.unsettled[steps])
        first, after = max(settled, key=lambda run: run[1] - run[0], default=(0, 0))
        steps = slice(steps.start + first, steps.start + after)
        flows, seconds = self._bounds.most[steps].sum(axis=1), counters.seconds[steps]
        passed = np.diff(counters.track(self.way).frames_mbit("offered").sum(axis=1))[steps].sum()
        return float(passed) - meters.most_passed(self._evidence.gateway, self.way, flows, seconds)
