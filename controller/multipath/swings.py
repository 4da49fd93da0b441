"""Notices a share that has moved too far for its subflows' windows to follow."""

from __future__ import annotations

from typing import NamedTuple

# Cubic takes many seconds to widen a settled window, where a new subflow's slow start takes a few
# round trips. A smaller rise is covered by what stands in its queue.
_OUTGROWN = 1.3  # times its share
# The kernel deals by windows, and nothing narrows one while its queue drops nothing. It would go on
# feeding that link, whose backlog would then hold up the rest for seconds.
_SHRUNK = 1 / 3
_MAINSTAY_SHRUNK = 1 / 8  # a large share works a backlog off, and is missed while it is replaced


class Swung(NamedTuple):
    """Ports."""

    up: set[int]
    down: set[int]


class Swings:
    def __init__(self) -> None:
        # By port: the least and the most share since its last swing, so that small steps add up.
        self._ranges: dict[int, tuple[int, int]] = {}

    def follow(self, shares: dict[int, int], mainstays: set[int]) -> Swung:
        found, ranges = Swung(set(), set()), {}
        for port, share in shares.items():
            least, most = self._ranges.get(port, (share, share))
            if share > least * _OUTGROWN:
                found.up.add(port)
                least = share
            elif share < most * (_MAINSTAY_SHRUNK if port in mainstays else _SHRUNK):
                found.down.add(port)
                most = share
            ranges[port] = min(least, share), max(most, share)
        self._ranges = ranges
        return found
