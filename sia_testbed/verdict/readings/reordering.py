"""How long a multipath service's bytes waited, past the links, for those before them."""

import numpy as np

from ...boundary.recording import Recording
from ...model.numbers import Floats
from ..windows.spans import Span
from .counters import MBIT_PER_BYTE, Way

_STALL_SECONDS = 0.1  # the usual step between samples: no other service's outage is told finer


def stalls_of(recording: Recording, way: Way) -> list[Span]:
    """In which some bytes waited, and none came in order. A program may also just have paused."""
    seen = recording.multipath.get(way.j)
    pauses = seen.reordering[way.direction].pauses if seen else ()
    return [(p.held_from, p.end) for p in pauses if p.held_from + _STALL_SECONDS <= p.end]


def longest_stall(recording: Recording, way: Way, outages: list[Span]) -> float | None:
    """The longest part of an outage in which nothing at all came in order."""
    if not (seen := recording.multipath.get(way.j)):
        return None
    pauses = np.array([pause[:2] for pause in seen.reordering[way.direction].pauses]).reshape(-1, 2)
    return max((float(np.diff(pauses.clip(*span)).max(initial=0)) for span in outages), default=0)


def briefly_waiting(recording: Recording, way: Way, links: int) -> Floats:
    """[sample, link]: the Mbit that had crossed, and came in order soon after."""
    found, seen = np.zeros((len(recording.samples), links)), recording.multipath.get(way.j)
    for place, size in seen.reordering[way.direction].waiting.items() if seen else ():
        found[place] = size * MBIT_PER_BYTE
    return found


def wait_ms(recording: Recording, way: Way, part: float) -> float | None:
    """That so large a part of its bytes kept within. None for any other service, or no bytes."""
    seen = recording.multipath.get(way.j)
    if not seen or not (waits := seen.reordering[way.direction].waits):
        return None
    ms, sizes = np.array(sorted(waits.items())).T
    return float(ms[np.searchsorted(np.cumsum(sizes), part * sizes.sum())])
