"""The run, cut at every change and deadline, with what the gateway may believe in each part."""

import math
from dataclasses import dataclass

from ...description.gateway import Gateway, Service
from . import deadlines
from .outages import Outage
from .script import Period, Script
from .spans import Span, between


@dataclass(frozen=True)
class Stretch:
    span: Span
    told: tuple[Gateway, ...]  # the latest, and before it those that a plan may still be for
    # Links, by what the gateway owes.
    lost: frozenset[int]  # have just failed, and their flows may still be on them
    failing: frozenset[int]  # have just failed, and their flows may be on any other link
    dead: frozenset[int]  # the plan must do without them
    doubtful: frozenset[int]  # it may do with or without them

    def has_refuge(self, service: Service) -> bool:
        """Whether a link is left that a service may use, and that the gateway must trust."""
        links = enumerate(self.told[-1].uplinks)
        return any(service.allows(link) for i, link in links if i not in self.dead | self.doubtful)

    def beliefs(self, out: frozenset[int]) -> list[Gateway]:
        """What a sound gateway may plan for, that would rather leave these links out."""
        links = self.told[-1].uplinks
        names = [links[i].name for i in self.dead | (self.doubtful & out)]
        return [gateway.with_dead(names) for gateway in reversed(self.told)]


def cut_stretches(script: Script, outages: list[Outage]) -> list[Stretch]:
    announcements = [period for period in script.periods if _announced(period)]
    cuts = [period.span[0] for period in script.periods]
    cuts += [period.span[0] + deadlines.announced() for period in announcements]
    cuts += [time for o in outages for time in (o.start, o.leave_by, o.plan_by, o.end, o.back_by)]
    stretches = []
    for span in between(cuts, script.span):
        now = sum(span) / 2
        recent = script.during((now - deadlines.announced(), now))
        told = [recent[0].told, *(period.told for period in recent[1:] if _announced(period))]
        current = [outage for outage in outages if outage.start <= now < outage.back_by]
        dead = frozenset(o.link for o in current if o.dead and o.plan_by <= now < o.end)
        stretch = Stretch(
            span,
            tuple(told),
            lost=frozenset(o.link for o in current if now < o.leave_by),
            failing=frozenset(o.link for o in current if now < o.plan_by),
            dead=dead,
            doubtful=frozenset(o.link for o in current) - dead,
        )
        stretches.append(stretch)
    return stretches


def last_deadline(script: Script, outages: list[Outage], period: Period) -> float:
    """When the right plan is due for all that the script has done up to a period's start."""
    start = period.span[0]
    recent = script.during((start - deadlines.announced(), math.nextafter(start, math.inf)))
    due = [each.span[0] + deadlines.announced() for each in recent if _announced(each)]
    for outage in outages:
        if outage.dead and outage.start <= start:
            due.append(outage.plan_by if start < outage.end else outage.back_by)
    return max([start, *due])


def _announced(period: Period) -> bool:
    return any(change.announced for change in period.changes)
