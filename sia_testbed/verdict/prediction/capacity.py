"""What each link can carry, by the script and the traces, and what a unit takes of it."""

from dataclasses import dataclass

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway, Uplink
from ...model.numbers import Floats
from ..readings.counters import Counters
from ..windows.script import Script
from ..windows.spans import Span

CHANGE_SECONDS = 0.1  # that `ip`, `tc` and `nft` take to make a change of the script's
RESOURCES = ("up", "down", "pps")


def usage(gateway: Gateway) -> Floats:
    """[link, service, direction of the unit, resource]. No change of the script's alters it."""
    found = np.zeros((len(gateway.uplinks), len(gateway.services), len(DIRECTIONS), len(RESOURCES)))
    for i, uplink in enumerate(gateway.uplinks):
        for j, service in enumerate(gateway.services):
            for direction in service.directions:
                takes = service.unit_takes(uplink, direction)
                found[i, j, DIRECTIONS.index(direction)] = [takes[r] for r in RESOURCES]
    return found


def real_mbit(uplink: Uplink, direction: str, span: Span) -> float:
    uplink = uplink.going(direction)
    trace = uplink.trace(direction)
    rate = trace.mean(*span) if trace else float(uplink.capacity(direction))
    return rate * float(uplink.derate) * (uplink.state == "up")


@dataclass(frozen=True)
class Capacity:
    """The Mbit that each shaper has time for, as [step, link, direction]."""

    owed: Floats  # as declared or traced; under --adapt, with its `derate`
    most: Floats  # with its `derate`


def capacity(script: Script, counters: Counters) -> Capacity:
    """While a change is being made, either rate may hold."""
    shape = len(counters.seconds), len(script.gateway.uplinks), len(DIRECTIONS)
    owed, most = np.full(shape, np.inf), np.zeros(shape)
    for i, uplink in enumerate(script.gateway.uplinks):
        for d, direction in enumerate(DIRECTIONS):
            trace = uplink.trace(direction)
            traced = np.diff([trace.carried(time) for time in counters.times]) if trace else None
            for period in script.periods:
                link, (start, end) = period.real.uplinks[i].going(direction), period.span
                last = period is script.periods[-1]
                steps = counters.touched((start, np.inf if last else end + CHANGE_SECONDS))
                declared = counters.seconds[steps] * float(link.capacity(direction))
                declared = declared if traced is None else traced[steps]
                real = declared * float(link.derate)
                owed[steps, i, d] = np.minimum(
                    owed[steps, i, d], real if script.adapt else declared
                )
                most[steps, i, d] = np.maximum(most[steps, i, d], real)
    return Capacity(owed, most)
