"""What the planner is told of a link: the two ends' figures, and how far to trust them."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

from ...rules import Link
from ..probe import Report

_TRIAL_SECONDS = 2  # after a link has recovered, in which a relapse is likeliest
_UNSTEADY_SECONDS = 20  # within which
_UNSTEADY_DROPS = 2  # so many drops make a link unsteady
_APART_SECONDS = 1.5  # drops that are closer are one fall, seen in steps
_DROP = 0.9  # of the rate before: a smaller drop only corrects the estimate


class Estimate:
    def __init__(self, link: Link) -> None:
        self.link = link
        self._figures: dict[str, float | None] = dict.fromkeys(
            ("up_kbit", "down_kbit", "loss", "delay")
        )
        self._told = {**self._figures, "trust": "settled"}
        self._recovered = -math.inf
        self._drops: deque[float] = deque(maxlen=_UNSTEADY_DROPS)
        self._settled: dict[str, tuple[float, float]] = {}  # by direction: a rise's start and time

    def recovering(self, now: float) -> None:
        self._recovered = now

    def news(
        self, near: Report, far: Report | None, delay: float, now: float
    ) -> dict[str, Any] | None:
        """The event to report, if anything has changed. None in it stands for what was declared."""
        link, losses = self.link, [each.loss for each in (near, far) if each]
        loss = max(link.loss if each is None else each for each in losses)
        figures = {
            "up_kbit": near.kbit and round(near.kbit, 3),
            "down_kbit": far.kbit and round(far.kbit, 3) if far else None,
            "loss": None if loss == link.loss else round(loss, 4),
            "delay": None if delay == link.delay else round(delay, 4),
        }
        for direction, declared in link.measure.items():
            before, after = (f[f"{direction}_kbit"] for f in (self._figures, figures))
            self._compare(direction, before or declared.kbit, after or declared.kbit, now)
        for name in ("loss", "delay"):
            was, has = (f[name] or getattr(link, name) for f in (self._figures, figures))
            if has < was:
                self._recovered = now
        self._figures = figures
        told, self._told = self._told, {**figures, "trust": self._trust(now)}
        return None if told == self._told else self._told

    def _compare(self, direction: str, before: float, after: float, now: float) -> None:
        # A rise that is taken back at once was a wrong guess of ours, and no drop of the link's.
        start, risen = self._settled.get(direction, (before, -math.inf))
        start = start if now - risen < _TRIAL_SECONDS else before
        if after > before:
            self._recovered, self._settled[direction] = now, (start, now)
        apart = not self._drops or now - self._drops[-1] > _APART_SECONDS
        if after < before and after < start * _DROP and apart:
            self._drops.append(now)

    def _trust(self, now: float) -> str:
        if len(self._drops) == _UNSTEADY_DROPS and now - self._drops[0] < _UNSTEADY_SECONDS:
            return "unsteady"
        return "trial" if now - self._recovered < _TRIAL_SECONDS else "settled"
