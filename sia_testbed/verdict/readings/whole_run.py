"""What each service got, from the first second to the last."""

from dataclasses import dataclass

import numpy as np

from ...boundary.recording import Recording
from ...model.numbers import Floats
from ..windows.script import Script
from ..windows.spans import Span, length, overlap
from .account import Claim
from .counters import MBIT_PER_BYTE, Counters, Way
from .interruptions import interruptions
from .ledger import Ledger
from .round_trips import Trip, high_trip


@dataclass(frozen=True)
class Got:
    """One way. Rates are payload Mbit/s, as means over the run."""

    last_sample: int  # that counts
    running: float  # the part of the run for which it was to send
    demand: float
    sent: float
    delivered: float
    loss: float  # the part of what it sent that was dropped, anywhere
    shed: float
    trip: Trip | None
    outages: list[Span]

    @property
    def longest_outage(self) -> Span:
        return max(self.outages, key=length, default=(0, 0))


def read_got(
    script: Script,
    recording: Recording,
    counters: Counters,
    claims: list[Claim],
    way: Way,
    ledger: Ledger,
) -> Got:
    service, seconds, last = script.gateway.services[way.j], length(script.span), counters.last
    on = [period.span for period in script.periods if period.real.services[way.j].running]
    running = sum(map(length, on)) / seconds
    demand = float(service.rate(way.direction)) * running
    if service.sparse(way.direction):
        # Its last packets were waited for. And a part of a round says nothing of its rate.
        last, a_round = len(counters.times) - 1, service.flows * service.packet * MBIT_PER_BYTE
        on_time = abs(ledger.sent[-1] - demand * seconds) <= a_round
        if on_time and ledger.sent[-1] and demand and not service.command:
            seconds = ledger.sent[-1] / demand
        sent, delivered = ledger.sent[-1] / seconds, ledger.delivered[-1].sum() / seconds
    else:
        sent = (ledger.sent[last] - ledger.sent[0]) / seconds
        delivered = _delivered(script, counters, ledger)
    lost = (ledger.lost[last] - ledger.lost[0]) / seconds
    # The gateway's plans tell shedding from other loss, but only as far as packets are missing.
    planned = sum(
        shed.mbit * overlap(claim.span, span)
        for claim in claims
        for shed in claim.plan.shed
        for span in on
        if (shed.service, shed.direction) == (service.name, way.direction)
    )
    missing = ledger.in_gateway[last] / seconds
    if service.protocol == "tcp" or (script.linux and way.direction == "down"):
        missing = max(missing, demand - delivered)  # its source falls silent
    return Got(
        last_sample=last,
        running=running,
        demand=demand,
        sent=float(sent),
        delivered=float(delivered),
        loss=float(min(lost / sent, 1)) if sent > 0 else 0,
        shed=float(min(planned / length(script.span), missing)),
        trip=high_trip(recording, counters, ledger),
        outages=interruptions(script, counters, ledger, way),
    )


def _delivered(script: Script, counters: Counters, ledger: Ledger) -> float:
    """Mbit/s. Packets take a link's delay to arrive, so on each link that much time at the start
    is left out, and the same time at the end counts twice, as far as packets still enter."""
    end, mbit = script.span[1], 0.0
    for i, uplink in enumerate(script.gateway.uplinks):
        delay = min(float(uplink.delay), end / 2)

        def rise(total: Floats, start: float, i: int = i) -> float:
            return float(np.diff(np.interp([start, end], counters.times, total[:, i]))[0])

        on_the_way = min(rise(ledger.entered, end - delay), rise(ledger.delivered, end - delay))
        mbit += rise(ledger.delivered, delay) + on_the_way
    return mbit / end
