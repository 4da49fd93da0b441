"""The queues of one direction of one link, as an HTB tree.

1:1      the link, just under its rate
1:2      the probes
1:3      traffic of no service
1:11...  service 1, 2, ...: each has its share, and borrows what is spare, by priority
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

from ..links.capacity import BYTES_PER_KBIT, Capacity
from ..links.probe import PROBE_BYTES, PROBE_TYPE
from ..links.surges import OwnQueues, Pace, Surges
from ..rules import Link, Service
from .tc import Tc

_SHAPED = 0.99  # of a link's rate: under it, so that the carrier's queue stays empty
_OTHER_PART = 0.005  # of it, that traffic of no service is sure of: DNS and ssh must get through
_MARGIN = 0.05  # over its share, so that a service can work off a burst of its own,
_MARGIN_KBIT = 2  # and so that a sparse one is never held up
_REQUEST_KBIT = 64  # in place of those, for the requests of a service that only receives
_BURST_SECONDS = 0.005  # of the link's rate: makes up for a late timer, and delays no call
_QUEUE_SECONDS = 0.1  # of it, or a round trip if that is more: with less, TCP would leave gaps
_MEASURING_QUEUE_SECONDS = 0.3  # also holds a surge, and what is sent until a fall is planned for
_FRAME_BYTES = 1514
_LEAST_QUEUE_FRAMES = 4  # TCP's smallest burst
_MEASURING_QUEUE_FRAMES = 10  # and room for a surge
_FLOOR_KBIT = (
    12  # a frame a second: HTB leaves a slower class in debt long after its rate has risen
)
_LEAST_KBIT = 0.008  # HTB refuses a rate under a byte a second
_FIRST_SERVICE_CLASS = 0x10
_LAST_RANK = 7  # HTB has eight priorities: the probes', six of services, and other traffic's


class Share(NamedTuple):
    service: Service
    kbit: float  # on the wire, in this direction


def guarantees(shares: list[Share], kbit: float, *, prompt_first: bool = False) -> list[float]:
    """What each is sure of. Where there is too little, the highest priority is served first, and
    services of one priority in proportion."""

    def rank(n: int) -> tuple[bool, int]:
        return prompt_first and shares[n].service.prompt, shares[n].service.priority

    found, left = [0.0] * len(shares), max(kbit, 0)
    for _, group in itertools.groupby(sorted(range(len(shares)), key=rank, reverse=True), rank):
        members = list(group)
        wanted = sum(shares[n].kbit for n in members)
        for n in members:
            found[n] = shares[n].kbit * (1 if wanted <= left else left / wanted)
        left -= min(wanted, left)
    margins = [_with_margin(share.kbit) - share.kbit for share in shares]
    part = min(left / sum(margins), 1) if shares else 0
    return [own + margin * part for own, margin in zip(found, margins, strict=True)]


def _with_margin(kbit: float) -> float:
    return kbit * (1 + _MARGIN) + _MARGIN_KBIT if kbit else _REQUEST_KBIT


class Shaper:
    def __init__(self, link: Link, direction: str, capacity: Capacity | None, tc: Tc) -> None:
        self._link, self._direction, self._capacity, self._tc = link, direction, capacity, tc
        self._device = link.queues[direction]
        self._surges = Surges(capacity, link) if capacity else None
        self._shares: list[Share] = []
        self._pace: Pace | None = None
        self._set: dict[str, str] = {}  # each line as tc last had it, by what it sets
        self._ranks: dict[int, int] = {}  # by priority

    def follow(self, link: Link, shares: list[Share], priorities: set[int]) -> None:
        self._link, self._shares = link, shares
        ranked = enumerate(sorted(priorities, reverse=True), start=1)
        self._ranks = {priority: min(rank, _LAST_RANK - 1) for rank, priority in ranked}
        self._apply()

    def read(self) -> OwnQueues:
        prompt = sum(share.kbit for share in self._shares if share.service.prompt)
        return OwnQueues(*self._tc.run(self._device, []), prompt)

    def adapt(self, queues: OwnQueues, time: float) -> None:
        """Once a round, on a link that is measured. `time` is by its end's clock."""
        assert self._capacity and self._surges
        self._pace = self._surges.pace(queues, time)
        if not self._pace and (kbit := self._capacity.draining_kbit()):
            self._pace = Pace(kbit)
        self._apply()

    def _apply(self) -> None:
        lines = self._lines()
        if changed := [line for what, line in lines.items() if self._set.get(what) != line]:
            self._set |= lines
            self._tc.run(self._device, changed)

    def _lines(self) -> dict[str, str]:
        """A service that has left the link has none, and keeps its queue for its last packets."""
        link, device = self._link, self._device
        rate = self._capacity.kbit if self._capacity else link.room[self._direction]
        probes = (PROBE_BYTES + link.framing) / link.probe / BYTES_PER_KBIT
        own = probes + rate * _OTHER_PART
        # What fits the link must fit the shaper too.
        usual = min(max(rate * _SHAPED, own + sum(share.kbit for share in self._shares)), rate)
        kbit, holding = self._pace or Pace(usual)
        burst = max(int(rate * BYTES_PER_KBIT * _BURST_SECONDS), _FRAME_BYTES + link.framing)
        framing = f"stab overhead {link.framing}" if link.framing else ""
        lines = {
            "clear": f"qdisc replace dev {device} root handle 9: pfifo",
            "root": f"qdisc replace dev {device} root handle 1: {framing} htb default 3",
            "link": self._class("1:", 1, 0, (kbit, burst), (kbit, burst)),
        }

        least = min(_FLOOR_KBIT, rate * _OTHER_PART / max(len(self._shares), 1))

        def queue(number: int, rank: int, sure: float, most: tuple[float, int], size: int) -> None:
            own = min(max(sure, least), most[0]), burst
            lines[f"class {number}"] = self._class("1:1", number, rank, own, most)
            lines[f"queue {number}"] = (
                f"qdisc replace dev {device} parent 1:{number:x} handle {number:x}: "
                f"bfifo limit {max(self._queue_bytes(rate), size)}"
            )

        def lead_to(number: int, match: str) -> None:
            lines[f"filter {number}"] = (
                f"filter add dev {device} parent 1: {match} flowid 1:{number:x}"
            )

        queue(2, 0, 2 * probes, (max(usual, probes), burst), 0)
        lead_to(2, f"prio 1 protocol {PROBE_TYPE:#x} u32 match u32 0 0")
        queue(3, _LAST_RANK, rate * _OTHER_PART, (kbit, burst), 0)
        far_end = "dst" if self._direction == "up" else "src"
        sure = guarantees(self._shares, kbit - own, prompt_first=holding)
        for (service, share), own_kbit in zip(self._shares, sure, strict=True):
            number, size = _FIRST_SERVICE_CLASS + service.number, service.bursts[self._direction]
            most = kbit, burst
            if not link.lends:
                most = min(_with_margin(share), kbit), max(burst, size)
            queue(number, self._ranks[service.priority], own_kbit, most, size)
            lead_to(number, f"prio 2 protocol ip u32 match ip {far_end} {service.address}/32")
        return lines

    def _queue_bytes(self, kbit: float) -> int:
        least = _MEASURING_QUEUE_SECONDS if self._capacity else _QUEUE_SECONDS
        size = kbit * BYTES_PER_KBIT * max(least, 2 * self._link.delay)
        frames = _MEASURING_QUEUE_FRAMES if self._capacity else _LEAST_QUEUE_FRAMES
        return max(int(size), frames * (_FRAME_BYTES + self._link.framing))

    def _class(
        self, parent: str, number: int, rank: int, sure: tuple[float, int], most: tuple[float, int]
    ) -> str:
        """`sure` and `most` are each a rate in kbit/s, and its burst in bytes."""
        rate, ceiling = (round(max(kbit, _LEAST_KBIT) * 1000) for kbit, _ in (sure, most))
        return (
            f"class replace dev {self._device} parent {parent} classid 1:{number:x} htb "
            f"rate {rate}bit burst {sure[1]} ceil {ceiling}bit cburst {most[1]} "
            f"prio {rank} quantum {_FRAME_BYTES}"
        )
