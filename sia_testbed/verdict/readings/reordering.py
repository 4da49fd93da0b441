"""How long a multipath service's bytes waited, past the links, for those before them."""

from typing import NamedTuple

import numpy as np

from ...boundary.recording import BRIEF_WAIT_SECONDS, Recording
from ...model.numbers import Floats, Mask
from ..windows.spans import Span
from .counters import MBIT_PER_BYTE, Counters, Way

_STALL_SECONDS = 0.1  # the usual step between samples: no other service's outage is told finer
_AROUND_SECONDS = 2  # a packet's wait in a queue shows in full only as it leaves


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


class Waiting(NamedTuple):
    """[sample, link]: the Mbit that had crossed, and came in order only later."""

    rightly: Floats
    too_long: Floats


def waiting(
    recording: Recording,
    counters: Counters,
    way: Way,
    span: Span,
    *,
    shared: Mask,
    changes: list[float],
) -> Waiting:
    """`shared` is [step, link]: where it had a share. `changes` are the times of the script's."""
    longest = BRIEF_WAIT_SECONDS + round(_longest_in_its_queues(counters, way, span, shared))
    began_or_ended = np.zeros((2, len(recording.samples) + 1, shared.shape[1]))
    seen = recording.multipath[way.j].reordering[way.direction]
    # The recording has whole seconds, and the bytes that cease to wait as negative ones.
    for (sample, link, seconds), size in seen.waiting.items():
        began_or_ended[int(seconds > longest), sample, link] += size
    rightly, too_long = began_or_ended[:, :-1].cumsum(axis=1) * MBIT_PER_BYTE
    # A change at the span's end may prolong a wait that was brief until then.
    ends_in_a_change = any(abs(time - span[1]) < BRIEF_WAIT_SECONDS for time in changes)
    lately = counters.touched((span[1] - longest, span[1])).start
    if ends_in_a_change and not too_long[lately].any():
        rightly[lately:] += too_long[lately:]
        too_long[lately:] = 0
    return Waiting(rightly, too_long)


def _longest_in_its_queues(counters: Counters, way: Way, span: Span, shared: Mask) -> float:
    """Later bytes wait for as long as that, and a sliver's packets are seconds apart. A packet that
    a queue drops is missed only when the next is through, and then stands in it once more."""
    around = counters.during([(span[0] - _AROUND_SECONDS, span[1] + _AROUND_SECONDS)])
    stood = np.transpose([counters.own_queue_seconds(i, way)[1:] for i in range(shared.shape[1])])
    dropped = around @ np.diff(counters.own_queue(way).drops, axis=0) > 0
    stood[:, dropped] *= 2
    return float(stood[shared & around[:, None]].max(initial=0))


def wait_ms(recording: Recording, way: Way, part: float) -> float | None:
    """That so large a part of its bytes kept within. None for any other service, or no bytes."""
    seen = recording.multipath.get(way.j)
    if not seen or not (waits := seen.reordering[way.direction].waits):
        return None
    ms, sizes = np.array(sorted(waits.items())).T
    return float(ms[np.searchsorted(np.cumsum(sizes), part * sizes.sum())])
