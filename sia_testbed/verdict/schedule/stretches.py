"""The run, cut at every change and deadline, with what the gateway may believe in each part.

One failure of a link, and the sets of a `Stretch` that have the link in them:

              start       leave_by      plan_by          end          back_by
    failing     |--------------------------|
    dead                                   |--------------|
    doubtful    |--------------------------|              |--------------|

A link that only seems dead, by its trace or its loss, is `failing` and then `doubtful` throughout.

While all links are dead, no plan reaches the far end. So all are `failing` from then until the
first of them is due back.
"""

import itertools
import math
from dataclasses import dataclass

from ...description.gateway import DIRECTIONS, Gateway
from . import deadlines
from .failures import Cause, Failure
from .script import Period, Script
from .spans import Span, between

_QUEUED_SECONDS = 0.2  # that a packet may have waited in the gateway and in its link


@dataclass(frozen=True)
class Stretch:
    span: Span
    told: tuple[Gateway, ...]  # the latest, and before it those that a plan may still be for
    # Links, by what the script has done to them.
    down: frozenset[int]  # are dead now
    failing: frozenset[int]  # have failed or seem to, and the new plan is not yet due
    dead: frozenset[int]  # the plan must do without them
    doubtful: frozenset[int]  # it may do with or without them
    cut_off: bool = False  # whether all are dead, or were and none is due back yet

    def beliefs(self, out: frozenset[int]) -> list[Gateway]:
        """What a sound gateway may plan for, that would rather leave these links out."""
        links = self.told[-1].uplinks
        names = [links[i].name for i in self.dead | (self.doubtful & out)]
        found = [gateway.with_dead(names) for gateway in reversed(self.told)]
        if self.cut_off:
            found.append(self.told[-1].with_dead(link.name for link in links))
        return found


def cut_stretches(script: Script, failures: list[Failure]) -> list[Stretch]:
    announcements = [period for period in script.periods if _announced(period)]
    cuts = [period.span[0] for period in script.periods]
    cuts += [period.span[0] + script.announced for period in announcements]
    cuts += [time for f in failures for time in (f.start, f.leave_by, f.plan_by, f.end, f.back_by)]
    stretches, blackouts = [], _blackouts(script, failures)
    for span in between(cuts, script.span):
        now = sum(span) / 2
        recent = script.during((now - script.announced, now))
        told = [recent[0].told, *(period.told for period in recent[1:] if _announced(period))]
        current = [failure for failure in failures if failure.start <= now < failure.back_by]
        down = [failure for failure in current if failure.dead and now < failure.end]
        dead = frozenset(failure.link for failure in down if failure.plan_by <= now)
        cut_off = any(start <= now < end for start, end in blackouts)
        stretch = Stretch(
            span,
            tuple(told),
            down=frozenset(f.link for f in down),
            failing=frozenset(f.link for f in current if now < f.plan_by or cut_off),
            dead=dead,
            doubtful=frozenset(f.link for f in current) - dead,
            cut_off=cut_off,
        )
        stretches.append(stretch)
    return stretches


def _blackouts(script: Script, failures: list[Failure]) -> list[Span]:
    """While no link is left, by which to tell the far end of a plan."""
    found, links = [], len(script.gateway.uplinks)
    for start in (failure.start for failure in failures if script.kind.has_far_end):
        down = [
            failure for failure in failures if failure.dead and failure.start <= start < failure.end
        ]
        if len(down) == links:
            found.append((start, min(failure.back_by for failure in down)))
    return found


def last_deadline(script: Script, failures: list[Failure], period: Period) -> float:
    """When the right plan is due for all that the script has done up to a period's start."""
    start = period.span[0]
    recent = script.during((start - script.announced, math.nextafter(start, math.inf)))
    due = [each.span[0] + script.announced for each in recent if _announced(each)]
    for failure in failures:
        if failure.dead and failure.start <= start:
            due.append(failure.plan_by if start < failure.end else failure.back_by)
        elif failure.cause in (Cause.SHORT_JUMP, Cause.LONG_JUMP) and failure.start <= start:
            due.append(failure.back_by)
    return max([start, *due])


def until_due(script: Script, failures: list[Failure]) -> list[Span]:
    """From each change or failure until the gateway must have dealt with it. A failure also takes
    the packets that are on their way, so it counts from when those were sent."""
    on_the_way = float(script.gateway.longest_delay()) + _QUEUED_SECONDS
    spans = [(p.span[0], last_deadline(script, failures, p)) for p in script.periods if p.changes]
    spans += [(f.start - on_the_way, f.plan_by) for f in failures if f.plan_by < math.inf]
    spans += [(f.end, f.back_by) for f in failures]
    learning = deadlines.adapting(script.gateway) * script.adapt
    return [(start, end + learning) for start, end in spans]


def _announced(period: Period) -> bool:
    return any(change.announced for change in period.changes)


def improvements(script: Script) -> list[float]:
    """When a link got better, unannounced."""
    found = []
    for before, after in itertools.pairwise(script.periods):
        for old, new in zip(before.real.uplinks, after.real.uplinks, strict=True):
            wires = zip(map(old.going, DIRECTIONS), map(new.going, DIRECTIONS), strict=True)
            if any(b.derate > a.derate or b.loss < a.loss or b.delay < a.delay for a, b in wires):
                found.append(after.span[0])
    return found
