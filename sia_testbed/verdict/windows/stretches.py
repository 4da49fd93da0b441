"""The run, cut at every change and deadline, with what the gateway may believe in each part.

One outage of a link, and the sets of a `Stretch` that have the link in them:

              start       leave_by      plan_by          end          back_by
    down        |-----------------------------------------|
    leaving     |------------|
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
from .outages import Kind, Outage
from .script import Period, Script
from .spans import Span, between


@dataclass(frozen=True)
class Stretch:
    span: Span
    told: tuple[Gateway, ...]  # the latest, and before it those that a plan may still be for
    # Links, by what the script has done to them.
    down: frozenset[int]  # are dead now
    leaving: frozenset[int]  # have died, and the deadline for failover is still to come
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


def cut_stretches(script: Script, outages: list[Outage]) -> list[Stretch]:
    announcements = [period for period in script.periods if _announced(period)]
    cuts = [period.span[0] for period in script.periods]
    cuts += [period.span[0] + script.announced for period in announcements]
    cuts += [time for o in outages for time in (o.start, o.leave_by, o.plan_by, o.end, o.back_by)]
    stretches, blackouts = [], _blackouts(script, outages)
    for span in between(cuts, script.span):
        now = sum(span) / 2
        recent = script.during((now - script.announced, now))
        told = [recent[0].told, *(period.told for period in recent[1:] if _announced(period))]
        current = [outage for outage in outages if outage.start <= now < outage.back_by]
        down = [outage for outage in current if outage.dead and now < outage.end]
        dead = frozenset(outage.link for outage in down if outage.plan_by <= now)
        cut_off = any(start <= now < end for start, end in blackouts)
        stretch = Stretch(
            span,
            tuple(told),
            down=frozenset(o.link for o in down),
            leaving=frozenset(o.link for o in down if now < o.leave_by),
            failing=frozenset(o.link for o in current if now < o.plan_by or cut_off),
            dead=dead,
            doubtful=frozenset(o.link for o in current) - dead,
            cut_off=cut_off,
        )
        stretches.append(stretch)
    return stretches


def _blackouts(script: Script, outages: list[Outage]) -> list[Span]:
    """The Linux gateway has none, since it has no far end to tell."""
    found, links = [], len(script.gateway.uplinks)
    for start in (outage.start for outage in outages if not script.linux):
        down = [outage for outage in outages if outage.dead and outage.start <= start < outage.end]
        if len(down) == links:
            found.append((start, min(outage.back_by for outage in down)))
    return found


def last_deadline(script: Script, outages: list[Outage], period: Period) -> float:
    """When the right plan is due for all that the script has done up to a period's start."""
    start = period.span[0]
    recent = script.during((start - script.announced, math.nextafter(start, math.inf)))
    due = [each.span[0] + script.announced for each in recent if _announced(each)]
    for outage in outages:
        if outage.dead and outage.start <= start:
            due.append(outage.plan_by if start < outage.end else outage.back_by)
        elif outage.kind in (Kind.SHORT_JUMP, Kind.LONG_JUMP) and outage.start <= start:
            due.append(outage.back_by)
    return max([start, *due])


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


def learning_times(script: Script, outages: list[Outage]) -> list[Span]:
    """In which an adapting gateway's estimates may be behind. Any change may move flows onto a
    link that it knows little of, and a trace changes all the time."""
    if script.gateway.traces:
        return [script.span]
    falling, rising = deadlines.adapting(script.gateway), deadlines.adapting_back(script.gateway)
    changes = [period.span[0] for period in script.periods]
    changes += [outage.back_by + deadlines.ADAPT_TRIAL_SECONDS for outage in outages]
    spans = [(time, time + falling) for time in changes]
    spans += [(outage.start, outage.plan_by + falling) for outage in outages]
    spans += [(outage.end, outage.back_by + deadlines.ADAPT_TRIAL_SECONDS) for outage in outages]
    return spans + [(time, time + rising) for time in improvements(script)]
