"""What the judge is given. `report/recordings.py` stores it with the result."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

from ..boundary.recording import Recording
from ..description.gateway import Gateway
from ..model.numbers import Floats
from ..planning.live.live_planner import Decision
from ..planning.plan import Plan
from .result import Settings


@dataclass(frozen=True)
class LinkBelief:
    up: Fraction
    down: Fraction
    loss: Fraction
    delay: Fraction
    state: str


@dataclass(frozen=True)
class Claim:
    """A plan, by the gateway's own word, and what the gateway believed when it made it."""

    decided: float
    plan: Plan
    links: tuple[LinkBelief, ...]
    stopped: tuple[int, ...]  # services

    @staticmethod
    def of(decision: Decision, started: float) -> "Claim":
        uplinks, services = decision.gateway.uplinks, decision.gateway.services
        return Claim(
            max(decision.time - started, 0),
            decision.plan,
            tuple(LinkBelief(u.up, u.down, u.loss, u.delay, u.state) for u in uplinks),
            tuple(j for j, service in enumerate(services) if not service.running),
        )

    @property
    def out(self) -> frozenset[int]:
        """The links that the gateway took for dead."""
        return frozenset(i for i, link in enumerate(self.links) if link.state != "up")

    def believed(self, gateway: Gateway) -> Gateway:
        """The topology, with nothing of the gateway's but its figures for the links."""
        uplinks = (u.changed(vars(own)) for u, own in zip(gateway.uplinks, self.links, strict=True))
        services = list(gateway.services)
        for j in self.stopped:
            services[j] = replace(services[j], running=False)
        return replace(gateway, uplinks=tuple(uplinks), services=tuple(services), changes=())


@dataclass(frozen=True)
class Run:
    gateway: Gateway
    settings: Settings
    recording: Recording
    claims: tuple[Claim, ...]
    # What the referee's solver has answered, by question. A solver has a time limit, so only its
    # stored answers make the verdict the same each time.
    answers: dict[str, Floats] = field(default_factory=dict)
    # Whether the policy is a user's function, which may answer otherwise each time.
    policy_varies: bool = False
    unfinished: str | None = None  # why

    def until(self, seconds: float) -> "Run":
        """As if it had been meant to end with the last look at the machine before that time."""
        recording, times = self.recording, self.recording.machine.time
        end = min(math.floor(times[times < seconds].max() * 1000) / 1000, recording.duration)
        applied = tuple(span for span in recording.applied if span[0] < end)
        scripted = sorted({change.time for change in self.gateway.changes if change.time})
        made = {0, *scripted[: len(applied)]}
        changes = tuple(change for change in self.gateway.changes if change.time in made)
        events = tuple(event for event in recording.events if event.time < end)
        return replace(
            self,
            gateway=replace(self.gateway, changes=changes),
            settings=replace(self.settings, duration=end),
            recording=replace(recording, duration=end, applied=applied, events=events),
            claims=tuple(claim for claim in self.claims if claim.decided < end),
        )
