"""A link's rate over time, as steps that repeat."""

import bisect
import itertools
from dataclasses import dataclass, field
from functools import cached_property


@dataclass(frozen=True)
class Profile:
    ends: tuple[float, ...] = field(repr=False)  # of each step, in seconds; the first starts at 0
    rates: tuple[float, ...] = field(repr=False)  # Mbit/s
    start: float = 0  # where a run begins in it

    @property
    def seconds(self) -> float:
        return self.ends[-1]

    @cached_property
    def _totals(self) -> list[float]:
        lengths = (end - begin for begin, end in itertools.pairwise((0, *self.ends)))
        return list(itertools.accumulate(n * r for n, r in zip(lengths, self.rates, strict=True)))

    def carried(self, time: float) -> float:
        """The Mbit that it can carry up to a time of the run; only differences mean anything."""
        loops, within = divmod(time + self.start, self.seconds)
        step = min(bisect.bisect_right(self.ends, within), len(self.ends) - 1)
        rest = (self.ends[step] - within) * self.rates[step]
        return loops * self._totals[-1] + self._totals[step] - rest

    def mean(self, start: float, end: float) -> float:
        return max(self.carried(end) - self.carried(start), 0) / (end - start)

    def median(self) -> float:
        """Over time. Steps shorter than a second are taken a second at a time."""
        lengths = [end - begin for begin, end in itertools.pairwise((0, *self.ends))]
        steps = list(zip(self.rates, lengths, strict=True))
        if len(steps) > 2 * self.seconds >= 2:
            steps = [
                (self.mean(n - self.start, n + 1 - self.start), 1) for n in range(int(self.seconds))
            ]
        steps.sort()
        passed = list(itertools.accumulate(length for _, length in steps))
        half = passed[-1] / 2
        low, high = (
            bisect.bisect_left(passed, half - 1e-9),
            bisect.bisect_right(passed, half + 1e-9),
        )
        return (steps[low][0] + steps[min(high, len(steps) - 1)][0]) / 2
