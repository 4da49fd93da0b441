"""How long a solve may still take."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from . import ctrl_c

POLL_SECONDS = 0.003  # how soon a wait for an engine notices that it is no longer needed


@dataclass
class Clock:
    """A solve's wall-time allowance."""

    seconds: float
    started: float = field(default_factory=time.monotonic)
    whole: "Clock | None" = None  # of which this is a `part`
    _interrupted: bool = field(default=False, init=False)
    _ended: bool = field(default=False, init=False)

    @property
    def interrupted(self) -> bool:
        """By Ctrl-C, or by a caller that needs no more. It uses the time up, in every part."""
        return self._interrupted or (self.whole.interrupted if self.whole else ctrl_c.pressed())

    def interrupt(self) -> None:
        self._interrupted = True

    @property
    def ended(self) -> bool:
        """Since the answer has come from elsewhere: what is still at work may be dropped."""
        return self._ended or bool(self.whole and self.whole.ended)

    def end(self) -> None:
        self._ended = True

    def part(self, seconds: float) -> "Clock":
        """For one step, from now. To interrupt it leaves the whole running."""
        return Clock(min(seconds, self.left()), whole=self)

    @contextlib.contextmanager
    def stopped(self) -> Iterator[None]:
        """For work that is not the solver's."""
        since = time.monotonic()
        yield
        self.started += time.monotonic() - since

    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def left(self) -> float:
        if self.interrupted or self.ended:
            return 0.0
        return max(self.seconds - self.elapsed(), 0.0)

    def for_an_engine(self) -> float:
        """What is left, less the time that an engine takes to stop."""
        return max(self.left() * 0.85, self.left() - 0.25)

    def leave_some(self) -> None:
        """However long the input took to read, the solver gets a moment."""
        self.seconds = max(self.seconds, self.elapsed() + min(self.seconds, 1) / 3)
