"""When TCP is back after it has been out, by the script. It doubles its timeout at every retry."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..windows import warm_ups


@dataclass(frozen=True)
class BackOff:
    units: float
    since: float  # when they may have gone out
    returned: float  # by when a plan must carry them again
    until: float  # by when they have retried


def back_offs(units_out: Iterable[tuple[float, float]], delay: float) -> list[BackOff]:
    """From the most units of a service that may be out, from each of a series of times on."""
    found: list[BackOff] = []
    since, before = 0.0, 0.0
    for start, out in units_out:
        still_waiting = bool(found) and start < found[-1].until
        if out and not before and not still_waiting:
            since = start
        if out < before:
            until = start + warm_ups.back_off(start - since, delay)
            found.append(BackOff(before - out, since, start, until))
        before = out
    return found
