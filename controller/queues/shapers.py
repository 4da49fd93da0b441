"""One end's shapers, for all its links."""

from __future__ import annotations

from ..links.end import Counts, End
from ..links.estimating.surges import OwnQueues
from ..rules import Rules
from .queue import Share
from .shaper import Shaper
from .tc import Tc

_CROWDED = 0.985  # of a link: with more planned, its probes would overload it
_ROUNDING_KBIT = 1e-6  # two sums of the same flows may differ by their order


class Shapers:
    """Of one end, by port. A link that has no queues of ours has none."""

    def __init__(self, rules: Rules, direction: str, end: End, tc: Tc) -> None:
        self._direction, self._end = direction, end
        self._shapers: dict[int, Shaper] = {}
        self._queues: dict[int, OwnQueues] = {}  # as last read
        for link in rules.links:
            if direction in link.queues:
                capacity = end.outbound[link.port].capacity
                self._shapers[link.port] = Shaper(link, direction, capacity, tc)

    def follow(self, rules: Rules, shares: dict[int, list[Share]]) -> None:
        """`shares` are what the flows now put on each link, in this end's direction."""
        self._end.follow(rules)
        priorities = {service.priority for service in rules.services}
        for link in rules.links:
            self._end.outbound[link.port].in_use = bool(shares[link.port])
            load = sum(share.kbit for share in shares[link.port])
            self._end.outbound[link.port].crowded = load > link.room[self._direction] * _CROWDED
            if shaper := self._shapers.get(link.port):
                unplanned = load > self._planned_kbit(rules, link.port) + _ROUNDING_KBIT
                shaper.follow(link, shares[link.port], priorities, unplanned=unplanned)

    def _planned_kbit(self, rules: Rules, port: int) -> float:
        """Without the flows that were only rescued to the link."""
        demands = (demand for service in rules.services for demand in service.demands.values())
        return sum(
            demand.shares.get(port, 0) * demand.takes.get(port, {}).get(self._direction, 0)
            for demand in demands
        )

    def read(self, counts: dict[int, Counts]) -> dict[int, Counts]:
        """The ports' counts, with what has really left the queues of each measured link. Padding
        is left out, since it is no load."""
        counts, self._queues = dict(counts), {}
        for port, count in counts.items():
            if not (trains := self._end.outbound[port].trains):
                continue
            queues = self._shapers[port].read() if port in self._shapers else None
            sent = (queues.sent if queues else count.size_out) - trains.sent
            counts[port] = count._replace(size_out=sent)
            if queues:
                self._queues[port] = queues._replace(sent=sent)
        return counts

    def adapt(self, now: float) -> None:
        """Once a round, after `read`."""
        time = self._end.clock(now)
        for shaper in self._shapers.values():
            shaper.tick(now)
        for port, queues in self._queues.items():
            self._shapers[port].adapt(queues, time)
            if self._shapers[port].can_surge and (trains := self._end.outbound[port].trains):
                trains.leave_it_to_a_surge(time)
