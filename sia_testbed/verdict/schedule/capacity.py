"""A rate over time, and the reference model of a queue that is served at that rate."""

from collections.abc import Callable

import numpy as np

from ...description.gateway import ETHERNET_HEADER, MTU
from ...description.traces.profile import Profile
from ...model.numbers import Floats
from .script import Script

BYTES_PER_MBIT = 125_000
RATE_ERROR = 0.03  # of a shaper
LATE_SECONDS = 0.03  # by which a queue may let a packet out later, or sooner, than the reference
_EVER_SECONDS = 10**4  # beyond either end of any run

# The bytes that can be sent up to each time. Only differences mean anything.
Capacity = Callable[[Floats], Floats]


def stepwise(edges: Floats, rates: Floats, clock: Capacity = np.asarray) -> Capacity:
    """Rate n holds from edge n to edge n + 1. Rates are per second, or per unit of `clock`."""
    marks = clock(edges.clip(-_EVER_SECONDS, _EVER_SECONDS))
    totals = np.concatenate([[0], np.cumsum(np.diff(marks) * rates)])
    return lambda times: np.interp(clock(times), marks, totals)


def steady(rate: float) -> Capacity:
    return lambda times: times * rate


def link_capacity(
    script: Script, i: int, direction: str, either: Callable[..., float] = min
) -> Capacity:
    """By its rate or trace, and its `derate`. While a change is being made, the old rate and the
    new may hold, and `either` chooses."""
    trace, edges, rates = script.gateway.uplinks[i].trace(direction), [-np.inf], list[float]()
    for period in script.periods:
        link = period.real.uplinks[i].going(direction)
        rate = float(link.derate * (1 if trace else link.capacity(direction))) * BYTES_PER_MBIT
        if rates and rate != rates[-1]:
            # A shaper charges a frame at the rate at which the frame began.
            frame = 0 if trace else (MTU + ETHERNET_HEADER + link.framing) / rates[-1]
            edges += [max(period.span[0], edges[-1]), max(period.changed_by + frame, edges[-1])]
            rates += [either(rates[-1], rate), rate]
        rates = rates or [rate]
    clock = _carried(trace) if trace else np.asarray
    return stepwise(np.array([*edges, np.inf]), np.array(rates), clock)


def _carried(trace: Profile) -> Capacity:
    """`Profile.carried`, for many times at once."""
    ends, totals = np.append(0, trace.ends), np.append(0, trace.totals)

    def carried(times: Floats) -> Floats:
        loops, rest = np.divmod(times + trace.start, trace.seconds)
        return np.asarray(loops * totals[-1] + np.interp(rest, ends, totals))

    return carried


def backlog(
    capacity: Capacity, arrivals: Floats, sizes: Floats, times: Floats, part: float = 1
) -> Floats:
    """For each packet: the bytes that the reference has yet to send at its time, up to and with
    that packet. Where it is negative, the reference could have sent so many more.

    The reference is a FIFO that sends at a `part` of the capacity. With C for that, packet n is
    through once C has reached F[n] = max(F[n-1], C(arrival[n])) + size[n] (Lindley's recursion).
    """
    total = np.cumsum(sizes, dtype=float)
    finish = total + np.maximum.accumulate(part * capacity(arrivals) - (total - sizes))
    return np.asarray(finish - part * capacity(times))


def used_of_a_bucket(capacity: Capacity, passed: Floats, sizes: Floats, times: Floats) -> Floats:
    """What a token bucket lacks at some times, after it has let packets pass at others."""
    finish = np.append(-np.inf, backlog(capacity, passed, sizes, passed) + capacity(passed))
    return np.maximum(finish[np.searchsorted(passed, times)] - capacity(times), 0)
