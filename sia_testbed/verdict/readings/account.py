"""The gateway's own account of the run: its plans, its alarms, and what its switch dropped.

A plan here is only a claim. The `gateway` check asks whether it was the right one, and the
`steering` check whether the packets followed it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...boundary.recording import Recording, Spread
from ...description.gateway import Gateway
from ...planning.live.events import Installed, LinkChanged, Moved
from ...planning.live.live_planner import Decision
from ...planning.plan import Plan
from ..windows.spans import Span, overlap
from .counters import Way

_BEAT_SECONDS = 0.3  # by which the controller's counts lag
_TELLING_SECONDS = 0.2  # by which it may tell of an alarm before or after it acts on it


@dataclass(frozen=True, eq=False)
class Claim:
    decided: float
    span: Span  # in which it was in force
    believed: Gateway
    plan: Plan

    @property
    def out(self) -> frozenset[int]:
        """The links that the gateway took for dead."""
        return frozenset(i for i, link in enumerate(self.believed.uplinks) if link.state != "up")


@dataclass(frozen=True)
class Alarm:
    link: int
    cause: str
    span: Span  # until the gateway trusted the link again
    sure: bool = True  # whether it went past suspicion: the link was then down or held


class Account:
    def __init__(self, decisions: Sequence[Decision], recording: Recording, *, linux: bool) -> None:
        self._recording = recording
        self.claims = _claims(decisions, recording, linux=linux)
        self.alarms = _alarms(decisions[0].gateway, recording)

    def distrusted(self, span: Span) -> frozenset[int]:
        """The links that it took for dead at any time in a span."""
        near = span[0] - _TELLING_SECONDS, span[1] + _TELLING_SECONDS
        return frozenset(alarm.link for alarm in self.alarms if overlap(alarm.span, near))

    def in_force(self, time: float) -> Claim:
        return [claim for claim in self.claims if claim.span[0] <= max(time, 0)][-1]

    def believed(self, time: float) -> Gateway:
        """What the plan in force was made for. Under --adapt that has its estimates."""
        return self.in_force(time).believed

    def moved_flows(self, span: Span) -> int:
        moves = (event for event in self._recording.events if isinstance(event, Moved))
        return sum(move.flows for move in moves if span[0] <= move.time < span[1])

    def switch_drops(self, way: Way, span: Span) -> dict[str, int]:
        """Packets, by cause: "meter", "link_meter" or "shed"."""
        beats = self._recording.beats
        before = [b for b in beats if b.time <= span[0] + _BEAT_SECONDS and span[0] > 0][-1:]
        after = [b for b in beats if b.time <= span[1] + 2 * _BEAT_SECONDS][-1:]
        return {
            cause: sum(beat.drops.get((way.j, way.direction, cause), 0) for beat in after)
            - sum(beat.drops.get((way.j, way.direction, cause), 0) for beat in before)
            for cause in ("meter", "link_meter", "shed")
        }

    def spread(self, way: Way, time: float) -> Spread | None:
        """Of a program's flows."""
        beats = [beat for beat in self._recording.beats if beat.time <= time + 2 * _BEAT_SECONDS]
        return beats[-1].flows.get((way.j, way.direction)) if beats else None


def _claims(decisions: Sequence[Decision], recording: Recording, *, linux: bool) -> list[Claim]:
    decided = [max(decision.time - recording.started, 0) for decision in decisions]
    decided[0] = 0
    confirmed = {e.serial: e.time for e in recording.events if isinstance(e, Installed)}
    starts = [math.inf] * (len(decisions) + 1)
    for n in reversed(range(1, len(decisions))):
        # A plan that the controller never confirmed was overtaken by the next.
        own = _switched(recording, decided[n]) if linux else confirmed.get(n + 1, math.inf)
        starts[n] = min(max(own, 0), starts[n + 1])
    starts[0] = 0
    return [
        Claim(decided[n], (starts[n], starts[n + 1]), decision.gateway, decision.plan)
        for n, decision in enumerate(decisions)
    ]


def _switched(recording: Recording, decided: float) -> float:
    """The Linux gateway tells of an alarm, and next of its new plan once that is in."""
    later = (e for e in recording.events if e.time > decided and not isinstance(e, Moved))
    following = next(later, None)
    return following.time if isinstance(following, Installed) else decided


def _alarms(gateway: Gateway, recording: Recording) -> list[Alarm]:
    events = [event for event in recording.events if isinstance(event, LinkChanged)]
    alarms = []
    for i, uplink in enumerate(gateway.uplinks):
        since: list[LinkChanged] = []  # it was last up
        for event in (*(event for event in events if event.link == uplink.name), None):
            if event and event.state != "up":
                since.append(event)
            elif since:
                span = since[0].time, event.time if event else math.inf
                sure = any(each.state != "suspect" for each in since)
                alarms.append(Alarm(i, since[0].cause, span, sure))
                since = []
    return sorted(alarms, key=lambda alarm: alarm.span)
