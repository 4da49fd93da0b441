"""The queues of one direction of one link, as an HTB tree.

1:0      padding, which HTB sends directly: it is to try the link, and not this shaper
1:1      the link, just under its rate
1:2      the probes
1:3      traffic of no service
1:11...  service 1, 2, ...: each has its share, and borrows what is spare, by priority
"""

from __future__ import annotations

import itertools
import math

from ..links.estimating.capacity import Capacity
from ..links.estimating.surges import OwnQueues, Pace, Surges
from ..links.probe import PADDING_TYPE, PROBE_TYPE
from ..links.reports import BYTES_PER_KBIT, probes_kbit
from ..rules import Link
from .queue import LAST_RANK, Queue, Share
from .subflows import SubflowQueues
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
# HTB charges a packet at the rate of its moment, and no later rise shortens that debt. So a service
# that has no room keeps a floor, or it would stay shut out long after there is room again.
_FLOOR_KBIT = 12  # a frame a second
_FLOORS_PART = 0.005  # of a slow link at most, for all floors together: priority must still hold
_PASSING_FLOORS_PART = 0.1  # but for a moment they may take about a frame each, as a burst does
_LEAST_KBIT = 0.008  # HTB refuses a rate under a byte a second
_PROBE_CLASS = 2
_PROBE_MATCH = f"prio 1 protocol {PROBE_TYPE:#x} u32 match u32 0 0"
_PADDING_MATCH = f"prio 3 protocol {PADDING_TYPE:#x} u32 match u32 0 0"
# Of Multipath TCP: an IP packet of 64 to 79 bytes. Its headers leave no room for data in that.
_ACKNOWLEDGEMENT = "prio 1 protocol ip u32 match ip protocol 6 0xff match u16 64 0xfff0 at 2"
_UNSHAPED = f"rate 100gbit burst 1m cburst 1m quantum {_FRAME_BYTES}"
_OTHER_CLASS = 3
_FIRST_SERVICE_CLASS = 0x10  # and its number, which is from 1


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


def in_a_surge(shares: list[Share], kbit: float, usual_kbit: float) -> list[float]:
    """What each is sure of while `kbit` are sent. All but the prompt services are held back, and
    let out, in proportion. By priority, the lowest would lose in each hold and never catch up."""
    prompt = [share.service.prompt for share in shares]
    usual = guarantees(shares, usual_kbit, prompt_first=True)
    # A prompt service has no backlog to let out, so it never needs more than usual.
    if_prompt = guarantees(shares, min(kbit, usual_kbit), prompt_first=True)
    left = max(kbit - sum(itertools.compress(if_prompt, prompt)), 0)
    others = sum(own for own, is_prompt in zip(usual, prompt, strict=True) if not is_prompt)
    part = left / others if others else 0
    return [if_prompt[n] if prompt[n] else usual[n] * part for n in range(len(shares))]


def _with_margin(kbit: float) -> float:
    return kbit * (1 + _MARGIN) + _MARGIN_KBIT if kbit else _REQUEST_KBIT


def _bit(kbit: float) -> str:
    """A rate in tc's words."""
    return f"{round(max(kbit, _LEAST_KBIT) * 1000)}bit"


class Shaper:
    def __init__(self, link: Link, direction: str, capacity: Capacity | None, tc: Tc) -> None:
        self._link, self._direction, self._capacity, self._tc = link, direction, capacity, tc
        self._device = link.queues[direction]
        self._surges = Surges(capacity, link) if capacity else None
        self._shares: list[Share] = []
        self._unplanned = False  # whether flows were rescued to it, for which no plan is in yet
        self._pace: Pace | None = None
        self._set: dict[str, str] = {}  # each line as tc last had it, by what it sets
        self._ranks: dict[int, int] = {}  # by priority
        self._last: dict[int, Queue] = {}  # each as it was when last in use
        self._subflows = SubflowQueues(link, direction)

    def follow(
        self, link: Link, shares: list[Share], priorities: set[int], *, unplanned: bool = False
    ) -> None:
        self._link, self._shares, self._unplanned = link, shares, unplanned
        ranked = enumerate(sorted(priorities, reverse=True), start=1)
        self._ranks = {priority: min(rank, LAST_RANK - 1) for rank, priority in ranked}
        self._subflows.follow(link, shares)
        self._apply()

    def tick(self, now: float) -> None:
        if self._subflows.tick(now):
            self._apply()

    def read(self) -> OwnQueues:
        prompt = sum(share.kbit for share in self._shares if share.service.prompt)
        return OwnQueues(*self._tc.run(self._device, []), prompt)

    def adapt(self, queues: OwnQueues, time: float) -> None:
        """Once a round, on a link that is measured. `time` is by its end's clock."""
        assert self._surges
        self._pace = self._surges.pace(queues, time)
        self._apply()

    @property
    def can_surge(self) -> bool:
        return bool(self._surges and self._surges.possible)

    def _apply(self) -> None:
        lines = self._lines()
        if changed := [line for what, line in lines.items() if self._set.get(what) != line]:
            self._set |= lines
            self._tc.run(self._device, changed)

    def _lines(self) -> dict[str, str]:
        device, framing = self._device, self._link.framing
        stab = f"stab overhead {framing}" if framing else ""
        kbit, queues = self._queues()
        self._last |= {queue.number: queue for queue in queues}
        queues += self._left_behind(queues, kbit)
        lines = {
            # An HTB that an earlier controller left cannot be changed, but only replaced.
            "clear": f"qdisc replace dev {device} root handle 9: pfifo",
            "root": f"qdisc replace dev {device} root handle 1: {stab} htb default {_OTHER_CLASS}",
            "link": self._class("1:", Queue(1, 0, kbit, kbit, None)),
        }
        if self._capacity:
            lines["padding"] = f"filter add dev {device} parent 1: {_PADDING_MATCH} flowid 1:0"
        for queue in queues:
            name = f"{queue.number:x}"
            lines[f"class {name}"] = self._class("1:1", queue)
            lines |= self._waiting_room(queue)
            if queue.match:
                lines[f"filter {name}"] = (
                    f"filter add dev {device} parent 1: {queue.match} flowid 1:{name}"
                )
        return lines

    def _waiting_room(self, queue: Queue) -> dict[str, str]:
        """The lines for what stands under a class: a FIFO, which acknowledgements may pass."""
        name, on = f"{queue.number:x}", f"dev {self._device}"
        fifo = f"bfifo limit {queue.size or max(self._queue_bytes(), queue.burst)}"
        under_its_class = f"qdisc replace {on} parent 1:{name} handle {name}:"
        if queue.most_data is None:
            return {f"queue {name}": f"{under_its_class} {fifo}"}
        # Few kernels lack HTB, and some lack the plain priority queue.
        lane = f"class replace {on} parent {name}: classid {name}:"
        burst = self._bucket_bytes(queue, queue.most_data)
        capped = f"rate {_bit(queue.most_data)} burst {burst} cburst {burst} quantum {_FRAME_BYTES}"
        return {
            f"queue {name}": f"{under_its_class} htb default 2",
            f"quick lane {name}": f"{lane}1 htb {_UNSHAPED} prio 0",
            f"slow lane {name}": f"{lane}2 htb {capped} prio 1",
            f"data {name}": f"qdisc replace {on} parent {name}:2 {fifo}",
            f"acks {name}": f"filter add {on} parent {name}: {_ACKNOWLEDGEMENT} flowid {name}:1",
        }

    @property
    def _link_kbit(self) -> float:
        return self._capacity.kbit if self._capacity else self._link.room[self._direction]

    def _queues(self) -> tuple[float, list[Queue]]:
        """The shaper's kbit/s now, and the queues that share them."""
        link, rate = self._link, self._link_kbit
        probes, other = probes_kbit(link), rate * _OTHER_PART
        planned = probes + other + sum(share.kbit for share in self._shares)
        usual = min(max(rate * _SHAPED, planned), rate)  # what fits the link must fit the shaper
        kbit, surging = self._pace or Pace(usual)
        queues = [
            Queue(_PROBE_CLASS, 0, 2 * probes, max(usual, probes), _PROBE_MATCH),
            Queue(_OTHER_CLASS, LAST_RANK, other, kbit, None),
        ]
        passing = self._unplanned or self._pace is not None or rate < link.room[self._direction]
        far_end = "dst" if self._direction == "up" else "src"
        room, usual_room = kbit - probes - other, usual - probes - other
        shares = self._shares
        sure = in_a_surge(shares, room, usual_room) if surging else guarantees(shares, room)
        for (service, share), own in zip(shares, sure, strict=True):
            most = min(share * link.lends + _MARGIN_KBIT if share else _REQUEST_KBIT, kbit)
            queue = Queue(
                number=_FIRST_SERVICE_CLASS + service.number,
                rank=self._ranks[service.priority],
                sure=max(own, self._floor_kbit(len(sure), passing=passing)),
                most=kbit if math.isinf(link.lends) else most,
                match=f"prio 2 protocol ip u32 match ip {far_end} {service.address}/32",
                burst=service.bursts[self._direction],
            )
            if service.multipath:
                queue = self._subflows.queue(queue, Share(service, share), kbit, surging=surging)
            queues.append(queue)
        return kbit, queues

    def _left_behind(self, queues: list[Queue], kbit: float) -> list[Queue]:
        """A service that has left the link keeps its queue for its last packets, but must slow
        down with the link. HTB would book the excess as a debt, and lend nothing until it is paid.
        """
        left = [queue for queue in self._last.values() if queue not in queues]
        # Retired subflows go on sending for a while, so they get only what the others leave.
        left = [queue._replace(sure=0) if queue.bucket else queue for queue in left]
        sure = sum(queue.sure for queue in left)
        part = min(max(kbit - probes_kbit(self._link), 0) / sure, 1) if sure else 1
        return [
            queue._replace(
                sure=max(queue.sure * part, self._floor_kbit(len(left), passing=True)),
                most=min(queue.most, kbit),
            )
            for queue in left
        ]

    def _floor_kbit(self, services: int, *, passing: bool) -> float:
        """`passing` is whether the lack of room will be over in a moment."""
        part = _PASSING_FLOORS_PART if passing else _FLOORS_PART
        return min(self._link_kbit * part / services, _FLOOR_KBIT)

    def _queue_bytes(self) -> int:
        least = _MEASURING_QUEUE_SECONDS if self._capacity else _QUEUE_SECONDS
        size = self._link_kbit * BYTES_PER_KBIT * max(least, 2 * self._link.delay)
        frames = _MEASURING_QUEUE_FRAMES if self._capacity else _LEAST_QUEUE_FRAMES
        return max(int(size), frames * (_FRAME_BYTES + self._link.framing))

    def _burst_bytes(self) -> int:
        burst = int(self._link_kbit * BYTES_PER_KBIT * _BURST_SECONDS)
        return max(burst, _FRAME_BYTES + self._link.framing)

    def _bucket_bytes(self, queue: Queue, kbit: float) -> int:
        """That a queue may let out at once, under a ceiling of so much."""
        own = math.ceil(kbit * BYTES_PER_KBIT * queue.bucket) if queue.bucket else math.inf
        return int(min(own, self._burst_bytes()))

    def _class(self, parent: str, queue: Queue) -> str:
        burst = self._burst_bytes()
        # Under a low ceiling, its own burst must still get out at once.
        ceiling_burst = burst if math.isinf(self._link.lends) else max(burst, queue.burst)
        if queue.bucket:
            ceiling_burst = self._bucket_bytes(queue, queue.most)
        rate, ceiling = _bit(min(queue.sure, queue.most)), _bit(queue.most)
        return (
            f"class replace dev {self._device} parent {parent} classid 1:{queue.number:x} htb "
            f"rate {rate} burst {burst} ceil {ceiling} cburst {ceiling_burst} "
            f"prio {queue.rank} quantum {_FRAME_BYTES}"
        )
