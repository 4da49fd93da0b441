"""Two ends and their links on paper, a millisecond at a time, with the real probes between them.

Traffic goes up the first link only. A planner of its own fills that with whole flows.
"""

import heapq
import itertools
import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from sia_testbed_controller.links.end import Counts
from sia_testbed_controller.links.estimating.surges import OwnQueues, Surges
from sia_testbed_controller.links.probe import PROBE_BYTES
from sia_testbed_controller.links.probing import Probing
from sia_testbed_controller.rules import Declared, Link, Rules

TICK, ROUND_TICKS, PLANNING_TICKS = 0.001, 41, 100
PACKET = 1242


class Wire:
    """One direction of a link: a queue, a token bucket, and a delay."""

    def __init__(self, room, bucket, passes_bursts):
        self.bucket, self.passes_bursts = bucket, passes_bursts
        self.room, self.queue, self.waiting, self.credit = room, deque(), 0, 0.0
        self.size = self.packets = self.probes = 0
        self._flying, self._order, self._last = [], itertools.count(), 0.0

    def send(self, size, frame=None):
        self.probes += bool(frame)
        if self.waiting + size <= self.room + self.credit * self.passes_bursts:
            self.queue.append((size, frame))
            self.waiting += size

    def advance(self, now, kbit, delay, passes):
        """The probes that arrive now."""
        self.credit += kbit * 125 * TICK
        while self.queue and self.queue[0][0] <= self.credit:
            size, frame = self.queue.popleft()
            self.credit, self.waiting = self.credit - size, self.waiting - size
            self._last = max(self._last, now + delay)
            heapq.heappush(self._flying, (self._last, next(self._order), size, frame))
        if not self.queue:
            self.credit = min(self.credit, max(kbit * 125 * 0.01, self.bucket))
        while self._flying and self._flying[0][0] <= now:
            *_, size, frame = heapq.heappop(self._flying)
            if passes():
                self.size, self.packets = self.size + size, self.packets + 1
                if frame:
                    yield frame


@dataclass
class Path:
    """The callables take the time, and describe the first link. Any other is steady."""

    kbit: float = 10_000
    links: int = 2
    adapt: bool = False
    flow_kbit: float = 500
    flows: int = 0
    overload: bool = False  # whether all flows are sent, whatever fits
    prompt: bool = False  # whether they must never be held back for a surge
    queue_seconds: float = 0.1
    bucket: float = 0  # bytes that the link passes at once after a rest, if more than 10 ms
    passes_bursts: bool = False  # whether what the bucket pays for takes no room in the queue
    declared: dict = field(default_factory=dict)
    rate: Callable = lambda time: 1  # the part of `kbit` that it carries up
    delay: Callable = lambda time: 0.02
    loss: Callable = lambda time, direction: 0
    seed: int = 1

    def run(self, seconds):
        self._build()
        draw, owed, self.sent_flows = random.Random(self.seed), 0.0, self._fitting()
        for tick in range(int(seconds / TICK)):
            now = self.now = tick * TICK
            if tick % ROUND_TICKS == 0:
                self._round(now)
            if self._plan_due and tick >= self._plan_due:
                self.moves += abs(self._fitting() - self.sent_flows)
                self.sent_flows, self._plan_due = self._fitting(), 0
            owed += self.sent_flows * self.flow_kbit * 125 * TICK
            packets, owed = divmod(owed, PACKET)
            self._shape(int(packets))
            self._carry(now, draw)
            self.history.append((self.sent_flows, self.wires[1, "up"].waiting))
        return self

    def states(self, link="1"):
        return [
            (e["state"], e["time"]) for e in self.events if e.get("state") and e["link"] == link
        ]

    def estimate_at(self, time):
        known = [e for e in self.events if e["event"] == "estimate" and e["time"] <= time]
        return (known[-1]["up_kbit"] if known else None) or self.kbit

    def _build(self):
        room = max(self.kbit * 125 * self.queue_seconds, 3000)
        wanted = self.flows * self.flow_kbit
        measure = dict.fromkeys(("up", "down"), Declared(self.kbit, wanted, PACKET, None, room))
        gap = max(0.04, PROBE_BYTES * 8 / (self.kbit * 1000 * 0.009))
        first = {"delay": self.delay(0), "jitter": 0, "loss": 0, "probe": gap, **self.declared}
        links = [Link("1", 1, "10.201.0.1", measure=measure if self.adapt else {}, **first)]
        links += [Link(str(n), n, "10.201.0.2", 0.03, 0, 0) for n in range(2, self.links + 1)]
        self.events, self.history, self.moves, self.dropped, self._plan_due = [], [], 0, 0, 0
        self.padding = []  # each frame's time and size
        self.probing = Probing(Rules(1, True, 2, tuple(links), (1,), ()), self._report)
        self.wires = {
            (k.port, d): Wire(room, self.bucket, self.passes_bursts)
            for k in links
            for d in ("up", "down")
        }
        self._capacity = self.probing.ends["up"].outbound[1].capacity
        self._surges = self._capacity and Surges(self._capacity, links[0])
        self._own, self._credit, self._sent, self._pace = 0, 0.0, 0, float("inf")

    def _report(self, event, **details):
        self.events.append({"event": event, "time": self.now, **details})
        if event == "estimate":
            self._plan_due = self._plan_due or int(self.now / TICK) + PLANNING_TICKS

    def _fitting(self):
        last = [e for e in self.events if e["event"] == "estimate"][-1:]
        room = self.kbit
        if last and last[0]["up_kbit"]:
            room = last[0]["up_kbit"] * (0.95 if last[0]["trust"] == "unsteady" else 0.98) - 12
        return self.flows if self.overload else max(min(int(room / self.flow_kbit), self.flows), 0)

    def _round(self, now):
        for direction, back in (("up", "down"), ("down", "up")):
            counts = {
                port: Counts(wire.size, wire.packets, self._sent * (direction == "up"), 0)
                for (port, way), wire in self.wires.items()
                if way == back
            }
            sending = self.probing.ends[direction].round(counts, now, busy=False)
            for port, (padding, frame) in sending.items():
                for _ in range(padding.frames if padding else 0):
                    self.wires[port, direction].send(padding.size)
                    self.padding.append((now, padding.size))
                self.wires[port, direction].send(PROBE_BYTES, frame)
                self._sent += PROBE_BYTES * ((port, direction) == (1, "up"))
        if self._surges:
            prompt = self.sent_flows * self.flow_kbit * self.prompt
            pace = self._surges.pace(OwnQueues(self._sent, self._own * PACKET, prompt), now)
            if self._surges.possible:
                self.probing.ends["up"].outbound[1].trains.leave_it_to_a_surge(now)
            self._pace = (pace.kbit if pace else self._capacity.kbit * 0.99) - 12
        self.probing.conclude(now)

    def _shape(self, packets):
        room = max(self._capacity.kbit * 125 * 0.3 / PACKET, 12) if self._capacity else packets
        taken = int(min(packets, max(room - self._own, 0)))
        self._own, self.dropped = self._own + taken, self.dropped + packets - taken
        self._credit = min(self._credit + self._pace * 125 * TICK, PACKET + self._pace * 0.6)
        while self._own and self._credit >= 0:
            self._own, self._sent = self._own - 1, self._sent + PACKET
            self._credit -= PACKET if self._capacity else 0
            self.wires[1, "up"].send(PACKET)

    def _carry(self, now, draw):
        for (port, direction), wire in self.wires.items():
            first = port == 1
            kbit = self.kbit * (self.rate(now) if first and direction == "up" else 1)
            loss = self.loss(now, direction) if first else 0
            delay = self.delay(now) if first else 0.03
            for frame in wire.advance(now, kbit, delay, lambda odds=loss: draw.random() >= odds):
                # The controller is a little late with some of them.
                late = draw.expovariate(1000)
                self.probing.ends["down" if direction == "up" else "up"].heard(
                    port, frame, now + late
                )
