"""Holds the gateway's decisions back from the far end, until a probe has brought it the news.

One process runs both ends, so nothing else would keep them from acting as one.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable


class Mailbox:
    def __init__(self) -> None:
        # In order: a condition, and the actions that wait for it.
        self._waiting: deque[tuple[Callable[[], bool], deque[Callable[[], object]]]] = deque()

    def wait_until(self, known: Callable[[], bool]) -> None:
        """All that is posted from now on waits for that, and for what waits already."""
        self._waiting.append((known, deque()))

    def post(self, action: Callable[[], object]) -> None:
        if self._waiting:
            self._waiting[-1][1].append(action)
        else:
            action()

    def deliver(self) -> None:
        while self._waiting and self._waiting[0][0]():
            for action in self._waiting.popleft()[1]:
                action()
