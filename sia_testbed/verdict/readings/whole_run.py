"""What each service got, from the first second to the last."""

from dataclasses import dataclass

import numpy as np

from ...boundary.recording import Recording
from ...description.gateway import Service
from ..windows.script import Script
from ..windows.spans import Span, length
from .counters import MBIT_PER_BYTE, Counters, Way
from .interruptions import Interruptions
from .ledger import Ledger
from .reordering import stalls_of
from .round_trips import Trip, high_trip, pings_of
from .shedding import Shedding


@dataclass(frozen=True)
class Got:
    """One way. Rates are payload Mbit/s, as means over the run."""

    last_sample: int  # that counts
    running: float  # the part of the run for which it was to send
    demand: float
    sent: float
    delivered: float
    loss: float  # the part of what it sent that was dropped, anywhere
    unshed_loss: float  # the same, without what was shed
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
    way: Way,
    ledger: Ledger,
    shedding: Shedding,
) -> Got:
    service, whole = script.gateway.services[way.j], length(script.span)
    on = [period.span for period in script.periods if period.real.services[way.j].running]
    running = sum(map(length, on)) / whole
    demand = float(service.rate(way.direction)) * running
    if service.sparse(way.direction):  # its last packets were waited for
        last, seconds = len(counters.times) - 1, _in_rounds(service, ledger, demand, whole)
        sent, crossed = ledger.sent[-1], ledger.goodput[-1].sum()
    else:
        last, seconds = counters.last, whole
        sent, crossed = ledger.sent[last] - ledger.sent[0], _crossed(script, counters, ledger, way)
    lost = ledger.lost[last] - ledger.lost[0]
    delivered = max(crossed - ledger.not_received[last], 0)
    counted = 0, float(counters.times[last])
    shed = shedding.within(counted, seconds, shortfall=demand - delivered / seconds)
    return Got(
        last_sample=last,
        running=running,
        demand=demand,
        sent=float(sent / seconds),
        delivered=float(delivered / seconds),
        loss=float(min(lost / sent, 1)) if sent > 0 else 0,
        unshed_loss=float(np.clip((lost - shed.dropped) / sent, 0, 1)) if sent > 0 else 0,
        shed=float(shed.rate),
        trip=high_trip(pings_of(recording, way.j), counters, ledger),
        outages=Interruptions(script, counters, ledger, way).spans(stalls_of(recording, way)),
    )


def _in_rounds(service: Service, ledger: Ledger, demand: float, seconds: float) -> float:
    """The time that a sparse service's packets stand for. A run ends within a round, in which only
    some flows have had their turn, and that says nothing of its rate."""
    a_round = service.flows * service.packet * MBIT_PER_BYTE
    on_time = abs(ledger.sent[-1] - demand * seconds) <= a_round
    if on_time and ledger.sent[-1] and demand and not service.command:
        return float(ledger.sent[-1] / demand)
    return seconds


def _crossed(script: Script, counters: Counters, ledger: Ledger, way: Way) -> float:
    """The Mbit that the links delivered of what was sent during the run.

    What arrives within a link's first delay was sent before the clock started, and what was sent
    within its last has not arrived yet. For that, what arrived in the last delay stands in.
    A queue that stood at the start lets out earlier packets for longer than that, so no link is
    credited with more than it took in during the run.
    """
    end, mbit = script.span[1], 0.0
    for i in range(len(script.gateway.uplinks)):
        links = (script.periods[n].real.uplinks[i].going(way.direction) for n in (0, -1))
        first, last = (min(float(link.delay), end / 2) for link in links)
        times = [first, end - last, end]
        entered = np.interp(times, counters.times, ledger.entered[:, i])
        delivered = np.interp(times, counters.times, ledger.goodput[:, i])
        on_the_way = min(entered[2] - entered[1], delivered[2] - delivered[1])
        taken_in = ledger.accepted[counters.last, i] - ledger.accepted[0, i]
        mbit += min(delivered[2] - delivered[0] + on_the_way, max(taken_in, 0))
    return mbit
