"""When TCP is back after it has been shed. It doubles its timeout at every retry."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .live import Decision

_NOTICE_SECONDS = 0.6  # from a failure until its plan; and TCP's first timeout
_LONGEST_TIMEOUT_SECONDS = 120


@dataclass(frozen=True)
class Backoff:
    service: str
    direction: str
    out: float  # seconds for which flows were shed
    returned: float  # when a plan carried them again
    until: float  # by when they have retried


def backoffs(decisions: Sequence[Decision], started: float) -> list[Backoff]:
    """Of generated TCP. Times count from `started`, on the monotonic clock."""
    gateway, found = decisions[0].gateway, list[Backoff]()
    elastic = {s.name for s in gateway.services if s.protocol == "tcp" and not s.command}
    round_trip = 2 * float(gateway.longest_delay())
    since: dict[tuple[str, str], float] = {}
    until: dict[tuple[str, str], float] = {}
    before: Counter[tuple[str, str]] = Counter()
    for decision in decisions:
        now = max(decision.time - started, 0)
        own = (shed for shed in decision.plan.shed if shed.service in elastic)
        shed = Counter[tuple[str, str]]({(s.service, s.direction): s.flows for s in own})
        running = {service.name for service in decision.gateway.services if service.running}
        for way in shed:
            if not before[way] and now > until.get(way, -1):
                since[way] = now
        for way in (way for way in before - shed if way[0] in running):
            out = now - since[way]
            wait = min(out + 2 * (_NOTICE_SECONDS + round_trip), _LONGEST_TIMEOUT_SECONDS)
            until[way] = now + wait
            found.append(Backoff(*way, out, now, until[way]))
        before = shed
    return found
