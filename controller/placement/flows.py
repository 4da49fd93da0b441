"""A flow, and what its rule's counter says of it."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

from ..packets import Key

WINDOW_SECONDS = 1.2  # over which a flow's rate is measured: five polls, and a video's key frame
_YOUNG_SECONDS = 0.2  # until which it is guessed, since its counter may not have been read yet
_LASTING_SECONDS = 0.45  # its counter has then risen at three polls
_BUSY_BYTES = 3000  # expected between two polls, for their absence to mean something


@dataclass(eq=False)
class Flow:
    key: Key  # as seen going up
    born: float
    port: int | None = None  # None is shed
    moved: float = -float("inf")
    installed: float = 0
    fragmented: bool = False
    outlived: bool = False  # a stop of its service, so that these may be its last packets
    ended: bool = False  # as a path manager has heard, so that it takes no place any more
    seen: set[str] = field(default_factory=set)  # the bridges that have shown us a packet of it
    rules: set[tuple[str, bool]] = field(default_factory=set)  # by bridge, and if for fragments
    sent: int = 0  # bytes, in the direction that is placed
    prepaid: float = 0  # bytes that the ledger has charged ahead
    history: deque[tuple[float, int]] = field(default_factory=deque)
    active: tuple[float, float] | None = None  # when its counter first and last rose

    def count(self, now: float, total_bytes: int) -> int:
        """Take in its rules' byte counter, which outlives a move; returns the new bytes."""
        if not self.history or total_bytes < self.history[-1][1]:
            self.history = deque([(self.installed, 0)])
        if new := total_bytes - self.history[-1][1]:
            self.active = self.active[0] if self.active else now, now
        self.history.append((now, total_bytes))
        while now - self.history[1][0] >= WINDOW_SECONDS:
            self.history.popleft()
        return new

    @property
    def lasting(self) -> bool:
        """Whether it is worth moving: a short flow is over before a move could matter."""
        return bool(
            self.active and self.active[1] - self.active[0] >= _LASTING_SECONDS and self.kbit()
        )

    def kbit(self) -> float | None:
        history = self.history
        if len(history) < 2 or (span := history[-1][0] - history[0][0]) < _YOUNG_SECONDS:
            return None
        sent = history[-1][1] - history[0][1]
        # A long flow that falls silent has ended. A short one counts for the whole window, so that
        # a series of short flows takes the links in turn.
        busy = sent / span * (history[-1][0] - history[-2][0]) > _BUSY_BYTES
        if busy and history[0][1] > 0 and history[-1][1] == history[-2][1]:
            while len(history) > 2:
                history.popleft()
            return 0
        return sent / span / 125
