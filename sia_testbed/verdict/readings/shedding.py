"""Shedding, told apart from loss and from a source that had nothing to send.

What is shed is what a service went without because the gateway's plans left it out. That traffic
was either sent and dropped in the gateway, or kept back by a source that fell silent for it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..windows.script import Script
from ..windows.spans import Span, overlap
from .account import Claim
from .counters import MBIT_PER_BYTE, Counters, Way
from .ledger import Ledger, dropped_in_gateway

_FAST_SOURCE = 0.01  # of its rate, by which a source may send more than it was asked to
_AT_ITS_CEILING = 0.9  # of it: a multipath program that always sends less was never held back
_PACE_SECONDS = 1.0  # over which a program's rate is read: one burst is not a rate


def falls_silent(protocol: str, direction: str, *, linux: bool) -> bool:
    """Whether a source stops sending when it is shed. Behind NAT a server sends only to the
    clients that reach it."""
    return protocol == "tcp" or (linux and direction == "down")


def shed_mbit(left_out: float, dropped: float, shortfall: float, *, silenced: bool) -> float:
    """What the plans `left_out`, as far as it went missing: `dropped` in the gateway, or for a
    source that was `silenced`, its whole `shortfall` from its demand. All are Mbit/s."""
    missing = max(dropped, shortfall) if silenced else dropped
    return max(min(left_out, missing), 0)


@dataclass(frozen=True)
class Shed:
    rate: float = 0  # payload Mbit/s that the service went without, as a mean
    dropped: float = 0  # payload Mbit that were sent all the same, and are in the ledger as lost


@dataclass(frozen=True)
class _Spell:
    """A time in which a plan left out flows of a service that was running."""

    span: Span
    flows: float
    mbit: float


class Shedding:
    """Of one way, over the whole run."""

    def __init__(
        self, script: Script, counters: Counters, claims: Sequence[Claim], way: Way, ledger: Ledger
    ) -> None:
        self._script, self._counters, self._way, self._ledger = script, counters, way, ledger
        self._service = script.gateway.services[way.j]
        running = [period.span for period in script.periods if period.real.services[way.j].running]
        self._spells = [
            _Spell((max(claim.span[0], on[0]), min(claim.span[1], on[1])), shed.flows, shed.mbit)
            for claim in claims
            for shed in claim.plan.shed
            if (shed.service, shed.direction) == (self._service.name, way.direction)
            for on in running
            if overlap(claim.span, on)
        ]

    def within(self, span: Span, seconds: float, shortfall: float) -> Shed:
        """`seconds` is the time that the span's packets stand for, and `shortfall` the Mbit/s by
        which the service delivered less than its demand."""
        if not self._left_out(span):
            return Shed()
        in_gateway = float(self._counters.rise(self._ledger.in_gateway, span))
        wanted = self._left_out((span[0], min(span[1], self._finished))) * self._pace
        left_out = wanted / overlap(span, self._script.span)
        return Shed(
            rate=shed_mbit(left_out, in_gateway / seconds, shortfall, silenced=self._silenced),
            dropped=min(self._most_dropped(span), in_gateway),
        )

    def _left_out(self, span: Span) -> float:
        """The Mbit of its demand."""
        return sum(spell.mbit * overlap(spell.span, span) for spell in self._spells)

    def _most_dropped(self, span: Span) -> float:
        """The Mbit of the gateway's drops that shedding accounts for.

        Whole packets never come to the planned rate exactly, and the odd ones are no loss. So the
        drops that were counted during the shedding may add a little to what was left out.
        """
        counters, left_out = self._counters, self._left_out(span)
        steps = counters.during([spell.span for spell in self._spells]) & counters.during([span])
        counted = float(np.diff(self._ledger.in_gateway)[steps].sum())
        flows = max(spell.flows for spell in self._spells)
        a_packet_each = flows * self._service.packet * MBIT_PER_BYTE
        odd = min(max(counted - left_out, 0), left_out * _FAST_SOURCE + a_packet_each)
        return left_out + odd

    @cached_property
    def _silenced(self) -> bool:
        """A program's UDP is too, if the gateway dropped only the requests that it answers."""
        service, way, counters = self._service, self._way, self._counters
        if falls_silent(service.protocol, way.direction, linux=self._script.linux):
            return True
        if not service.command:
            return False
        steps = counters.during([spell.span for spell in self._spells])
        own, requests = (
            np.diff(dropped_in_gateway(counters.track(each)))[steps].any()
            for each in (way, way.opposite)
        )
        return bool(requests and not own)

    @cached_property
    def _finished(self) -> float:
        """When a program sent its last packet, either way: it lost nothing by shedding after that.
        TCP whose last packet did not arrive has not finished, but waits to try again."""
        if not self._service.command:
            return math.inf
        last_sent = self._last_packet("sent")
        waits = self._service.protocol == "tcp" and self._last_packet("delivered") < last_sent
        return math.inf if waits else last_sent

    def _last_packet(self, stage: str) -> float:
        """The time of the first sample that had counted all, in both directions."""
        tracks = map(self._counters.track, (self._way, self._way.opposite))
        totals = np.sum([track.packets(stage).sum(axis=1) for track in tracks], axis=0)
        return float(self._counters.times[totals.argmax()])

    @cached_property
    def _pace(self) -> float:
        """The part of what was left out that a silenced program would have sent: as much as it
        sent of what was carried, in its busiest second. All, if it never got to send."""
        if not self._service.command or not self._silenced:
            return 1
        counters, sent = self._counters, self._ledger.sent
        starts = counters.times[:-1]
        rates = (
            np.interp(starts + _PACE_SECONDS, counters.times, sent) - sent[:-1]
        ) / _PACE_SECONDS
        shed_flows = np.zeros(len(starts))
        for spell in self._spells:
            shed_flows[counters.touched(spell.span)] = spell.flows
        flow_rate = float(self._service.flow_rate(self._way.direction))
        carried = (self._service.flows - shed_flows) * flow_rate
        busiest = float((rates[carried > 0] / carried[carried > 0]).max(initial=0))
        if self._service.multipath and 0 < busiest < _AT_ITS_CEILING:
            return 0  # shedding only lowers its ceiling
        return min(busiest, 1) if busiest else 1
