"""When a sound gateway may put more on a link than it carries, and when its queue then was full."""

import itertools

import numpy as np

from ...description.gateway import DIRECTIONS
from ...model.numbers import Floats, Mask
from ..readings.account import Claim
from ..readings.counters import Counters, Way
from ..windows import deadlines
from ..windows.script import Script
from ..windows.spans import Span, spans_of
from .capacity import Capacity

_NOTICE_SECONDS = 0.3  # by which a queue's drops may follow the end of an overload


def wrong_guesses(script: Script, claims: list[Claim]) -> list[Span]:
    """A slow link with little traffic can be measured only by trying more of it. Each try that was
    too much gets as long to be noticed as a fall does; a gateway that keeps one gets no more."""

    def too_much(claim: Claim) -> bool:
        links = zip(script.at(claim.decided).real.uplinks, claim.believed.uplinks, strict=True)
        return any(
            believed.capacity(d) > real.capacity(d) * real.going(d).derate
            for real, believed in links
            for d in DIRECTIONS
        )

    pairs = itertools.pairwise(claims if script.adapt else [])
    starts = (after.decided for before, after in pairs if too_much(after) and not too_much(before))
    seconds = deadlines.adapting(script.gateway) + deadlines.ADAPT_TRIAL_SECONDS
    return [(start, start + seconds) for start in starts]


class Overloads:
    """Its masks are [step, link, direction]."""

    def __init__(
        self,
        counters: Counters,
        capacity: Capacity,
        load: Floats,
        learning: list[Span],
        delays: list[float],
    ) -> None:
        """`load` is the most Mbit/s that the admitted plans put on each wire. In the `learning`
        times any link may be overloaded. `delays` has each link's longest."""
        self._counters = counters
        self.allowed = load * counters.seconds[:, None, None] > capacity.owed * (1 + 1e-9)
        self.allowed[counters.touched((0, deadlines.START_SECONDS))] = False
        self.allowed |= counters.during(learning)[:, None, None]
        # Where an overload was allowed, and the queue did stand or drop.
        self.overfull = np.zeros(self.allowed.shape, dtype=bool)
        # From then until the packets that it dropped are missed past the link.
        self.missed = self.overfull.copy()
        for i, d in np.argwhere(self.allowed.any(axis=0)).tolist():
            dropping = np.diff(counters.queue_drops[:, i, d]) > 0
            standing = (counters.waiting[:-1, i, d] > 0) & (counters.waiting[1:, i, d] > 0)
            allowed = self._prolonged(self.allowed[:, i, d], _NOTICE_SECONDS)
            self.overfull[:, i, d] = allowed & (dropping | standing)
            on_the_way = counters.queue_seconds(i, d).max() + delays[i] + _NOTICE_SECONDS
            self.missed[:, i, d] = self._prolonged(self.overfull[:, i, d], on_the_way)

    def of_own_queue(self, way: Way) -> Mask:
        """[step, link]: where an overload was allowed, and a way's own queue did stand or drop."""
        own = self._counters.own_queue(way)
        found = np.asarray(own.standing() | (np.diff(own.drops, axis=0) > 0))
        for i in np.flatnonzero(found.any(axis=0)).tolist():
            found[:, i] &= self._prolonged(self.allowed[:, i, way.d], _NOTICE_SECONDS)
        return found

    def _prolonged(self, steps: Mask, seconds: float) -> Mask:
        spans = spans_of(steps, self._counters.times)
        return self._counters.during([(start, end + seconds) for start, end in spans])
