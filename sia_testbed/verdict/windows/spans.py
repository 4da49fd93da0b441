"""Stretches of time, in seconds from the start of the traffic."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ...model.numbers import Floats, Mask

Span = tuple[float, float]


def length(span: Span) -> float:
    return span[1] - span[0]


def overlap(one: Span, other: Span) -> float:
    return max(min(one[1], other[1]) - max(one[0], other[0]), 0)


def united(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that touch made one."""
    found: list[Span] = []
    for start, end in sorted(spans):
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


def with_pieces(span: Span, seconds: float) -> list[Span]:
    """Its pieces, which show a brief fault, and then the whole, which shows a slight one."""
    return list(dict.fromkeys([*pieces(span, seconds), span]))


def runs(chosen: Mask) -> list[tuple[int, int]]:
    """Each unbroken run of true values: its first index, and the one after its last."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def spans_of(chosen: Mask, edges: Floats) -> list[Span]:
    """The times of the chosen steps; step n lasts from edge n to edge n + 1."""
    return [(float(edges[first]), float(edges[after])) for first, after in runs(chosen)]
