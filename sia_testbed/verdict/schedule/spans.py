"""Stretches of time, in seconds from the start of the traffic."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ...model.numbers import Floats, Mask

Span = tuple[float, float]
ALWAYS: Span = (-math.inf, math.inf)


def length(span: Span) -> float:
    return span[1] - span[0]


def overlap(one: Span, other: Span) -> float:
    return max(min(one[1], other[1]) - max(one[0], other[0]), 0)


def united(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that touch made one."""
    found: list[Span] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if found and start <= found[-1][1]:
            start, end = found[-1][0], max(end, found.pop()[1])
        found.append((start, end))
    return found


def between(cuts: Iterable[float], whole: Span) -> list[Span]:
    """A span, cut at those times that lie within it."""
    inner = {time for time in cuts if whole[0] < time < whole[1]}
    return list(itertools.pairwise([whole[0], *sorted(inner), whole[1]]))


def pieces(span: Span, seconds: float) -> list[Span]:
    """A span in equal parts of at most so many seconds."""
    count = max(math.ceil(length(span) / seconds - 1e-9), 1)
    return list(itertools.pairwise(np.linspace(*span, count + 1).tolist()))


def without(spans: Iterable[Span], holes: Iterable[Span]) -> list[Span]:
    spans, holes = united(spans), united(holes)
    edges = np.unique(np.ravel([*spans, *holes]))
    return spans_of(within(edges[:-1], spans) & ~within(edges[:-1], holes), edges)


def common(spans: Iterable[Span], others: Iterable[Span]) -> list[Span]:
    return without(spans, without([ALWAYS], others))


def seconds_in(spans: Iterable[Span]) -> float:
    return sum(map(length, spans))


def within(times: Floats, spans: Iterable[Span]) -> Mask:
    """Whether each time lies in any of the spans. NaN lies in none."""
    return np.asarray(np.searchsorted(np.ravel(united(spans)), times, side="right") % 2 == 1)


def spans_of(chosen: Mask, edges: Floats) -> list[Span]:
    """The times of the chosen steps; step n lasts from edge n to edge n + 1."""
    turns = edges[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].tolist()
    return list(zip(turns[::2], turns[1::2], strict=True))
