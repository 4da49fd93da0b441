"""A gateway and its links on paper, packet by packet, to make recordings in milliseconds.

Left alone it is sound. Each option of `Site` puts a fault into it. Traffic goes up only, and every
source sends evenly, TCP too.
"""

import bisect
import math
import random
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sia_testbed.boundary import pings
from sia_testbed.boundary.recording import (
    Cores,
    Counter,
    Environment,
    OwnQueue,
    Queue,
    Recording,
    Sample,
    Thread,
)
from sia_testbed.model.queues import queue_bytes
from sia_testbed.planning.live.events import Estimated, Installed, LinkChanged
from sia_testbed.planning.live.live_planner import LivePlanner
from sia_testbed.planning.planner import Planner
from sia_testbed.solver.solution import Options
from sia_testbed.verdict.evidence import Run
from sia_testbed.verdict.judge import judge
from sia_testbed.verdict.plans.referee import Referee
from sia_testbed.verdict.result import Settings
from sia_testbed.verdict.windows import durations, warm_ups
from sia_testbed.verdict.windows.script import read_script
from sia_testbed.verdict.windows.spans import spans_of
from tests.helpers import gateway

MACHINE = Environment("6.1", 2, "userspace", "none", "os-ken", {})


@dataclass
class Site:
    body: str
    duration: float | None = None
    adapt: bool = False
    policy: str = "sia"
    seed: int = 1
    # The gateway.
    notice: float = 0.2  # seconds from a link's death to the alarm
    hold: float = 0.4
    solving: float = 0.05
    alarms: tuple = ()  # further ones: (link, start, end)
    suspicions: tuple = ()  # likewise, but it keeps the link for what fits nowhere else
    own_queue: Callable | None = None  # (time, service, link): whether its own queue drops a packet
    held: Callable = lambda time, link: time  # until when that queue keeps one that it takes
    estimates: tuple = ()  # (time, link, Mbit/s or None), and perhaps a delay
    replan: Callable = lambda time, allocation: allocation
    second_try: float | None = None  # seconds after which its last plan is made again, rightly
    steer: Callable = lambda time, service, flow, link: link  # None drops the packet
    hands_on: Callable = lambda time, service: True  # past the link, to the host
    # The links.
    speed: Callable = lambda time, link: 1
    fate: Callable = lambda time, service, link, scripted: scripted  # None makes it vanish
    delay: float = 1  # times what is declared
    # The sources and the machine.
    sends: Callable = lambda time, service: 1  # the part of its rate
    busy: float = 0.2
    stolen: float = 0  # seconds a second, by a hypervisor
    switch_busy: float = 0.1
    stall: tuple = (0, 0)  # when, and for how long
    tail: float = 0.55  # seconds for which it samples after the end

    def run(self):
        found = replace(gateway(self.body), queues="service" if self.own_queue else "shared")
        # When packets joined each own queue, were dropped there, and left it.
        self.own = defaultdict(lambda: ([], [], []))
        self.seconds = durations.duration(found, self.duration, adapt=self.adapt)
        self.script, self.draw = read_script(found, self.seconds), random.Random(self.seed)
        planner = Planner(Options("highs"), self.policy, shed=True)
        decisions, events = self._decide(found, planner)
        self.passes, self.queues = defaultdict(list), [_Queue() for _ in found.uplinks]
        for time, j, flow in self._packets(found):
            self._send(time, j, self._link(time, j, flow, decisions, events))
        recording = Recording(
            started=0,
            duration=self.seconds,
            samples=self._samples(),
            applied=tuple(period.span[0] for period in self.script.periods[1:]),
            events=tuple(events),
            round_trips=tuple(map(self._pings, range(len(found.uplinks)))),
            receipts=(),
            logs={},
            environment=MACHINE,
        )
        warm_up = warm_ups.longest_warm_up(found, adapt=self.adapt)
        settings = Settings(self.policy, "flows", self.seconds, warm_up, 3, self.adapt)
        return Run(found, settings, recording, decisions, Referee(planner))

    def judged(self, **recorded):
        run = self.run()
        return judge(replace(run, recording=replace(run.recording, **recorded)))

    def _alarms(self):
        yield from self.alarms
        for i in range(len(self.script.gateway.uplinks)):
            dead = np.array([p.real.uplinks[i].state != "up" for p in self.script.periods])
            edges = np.array([*(p.span[0] for p in self.script.periods), self.seconds])
            for start, end in spans_of(dead, edges):
                end = math.inf if end == self.seconds else end
                if start + self.notice < end:
                    yield i, start + self.notice, end + self.hold

    def _decide(self, found, planner):
        names = [uplink.name for uplink in found.uplinks]
        news = [change for change in found.changes if change.announced]
        for i, start, end in self._alarms():
            news += [LinkChanged(start, names[i], "down", "probes lost")]
            news += [LinkChanged(end, names[i], "up", "stayed up")]
        for i, start, end in self.suspicions:
            news += [LinkChanged(start, names[i], "suspect", "probes lost")]
            if self.script.at(end).real.uplinks[i].state == "up":
                news += [LinkChanged(end, names[i], "up", "probes were only late")]
        for time, i, mbit, *delay in self.estimates:
            figures = mbit and mbit * 1000, None, None, delay[0] if delay else None
            news.append(Estimated(time, names[i], *figures, "settled"))
        news = sorted((item for item in news if item.time < self.seconds), key=lambda n: n.time)
        live = LivePlanner(found, planner, planner.plan(found), "flows", adapt=self.adapt)
        times = [0, *(float(item.time) + self.solving for item in news if live.learn([item]))]
        decisions = []
        for time, decision in zip(times, live.decisions, strict=True):
            allocation = np.array(self.replan(time, decision.plan.allocation.copy()))
            plan = replace(decision.plan, allocation=allocation)
            decisions.append(replace(decision, time=time, plan=plan))
        if self.second_try and times[-1] + self.second_try < self.seconds:
            times.append(times[-1] + self.second_try)
            decisions.append(replace(live.decisions[-1], time=times[-1]))
        events = [item for item in news if isinstance(item, LinkChanged | Estimated)]
        events += [Installed(time, n + 1) for n, time in enumerate(times)]
        return decisions, sorted(events, key=lambda event: event.time)

    def _packets(self, found):
        packets = []
        for j, service in enumerate(found.services):
            gap, owed = 1 / float(service.flow_packets("up")) / service.flows, 0.0
            turn = 0
            for time in np.arange(gap * (0.3 + j / 10), self.seconds, gap).tolist():
                owed += self.sends(time, j) * self.script.at(time).real.services[j].running
                while owed >= 1:
                    packets.append((time, j, turn % service.flows))
                    owed, turn = owed - 1, turn + 1
        return sorted(packets)

    def _link(self, time, j, flow, decisions, events):
        decision = [each for each in decisions if each.time <= time][-1]
        flows = decision.plan.allocation[:, j, 0].tolist()
        links = [i for i, n in enumerate(flows) for _ in range(n)]
        link = links[flow] if flow < len(links) else None
        if not decision.gateway.services[j].running:
            link = 0
        said = {e.link: e.state for e in events if isinstance(e, LinkChanged) and e.time <= time}
        uplinks = decision.gateway.uplinks
        if link is not None and said.get(uplinks[link].name) == "down":
            link = next((i for i, u in enumerate(uplinks) if said.get(u.name) != "down"), None)
        return self.steer(time, j, flow, link)

    def _send(self, time, j, link):
        real = self.script.at(time).real
        service = real.services[j]

        def count(stage, place, at):
            kind = "tcp" if service.protocol == "tcp" else "datagram"
            self.passes[Counter(stage, place, j, "up", kind)].append(at)

        count("sent", None, time)
        if link is None or real.uplinks[link].state == "down":
            return
        if self.own_queue:
            drops = self.own_queue(time, j, link)
            self.own[link, j][drops].append(time)
            if drops:
                return
            self.own[link, j][2].append(time := self.held(time, link))
        count("offered", link, time)
        uplink, queue = real.uplinks[link], self.queues[link]
        size = service.on_wire(uplink).size
        if not queue.takes(time, size, queue_bytes(real, uplink, "up")):
            return
        arrives = queue.add(time, size, lambda at: self._rate(at, link))
        arrives += float(uplink.delay) * self.delay
        uplink = self.script.at(arrives).real.uplinks[link]
        fate = "loss" if self.draw.random() < uplink.loss else "delivered"
        if fate := self.fate(time, j, link, fate if uplink.state == "up" else "dead"):
            count(fate, link, arrives)
        if fate == "delivered" and self.hands_on(time, j):
            count("received", None, arrives)

    def _rate(self, time, link):
        uplink = self.script.at(time).real.uplinks[link]
        mbit = uplink.up_trace.mean(time, time + 0.001) if uplink.up_trace else float(uplink.up)
        return mbit * float(uplink.derate) * self.speed(time, link) * 125_000

    def _pings(self, link):
        found = []
        for time in np.arange(0, self.seconds, pings.gap(self.script.gateway.uplinks[link])):
            uplink = self.script.at(time).real.uplinks[link]
            if uplink.state == "up" and self.fate(time, None, link, "delivered") == "delivered":
                trip = 2 * float(uplink.delay) * self.delay + self.queues[link].wait(time)
                found.append((time, trip * 1000 + 0.5))
        return tuple(found)

    def _samples(self):
        after_changes = [p.span[0] + np.arange(0, 1.5, 0.02) for p in self.script.periods[1:]]
        times = np.concatenate([np.arange(0, self.seconds + self.tail, 0.1), *after_changes])
        times = np.unique(np.append(times, self.seconds).round(6))
        services, counts = self.script.gateway.services, {}
        for counter, passes in self.passes.items():
            service = services[counter.service]
            packets = np.searchsorted(sorted(passes), times).tolist()
            size = service.headers if counter.kind == "bare" else service.packet + counter.header
            counts[counter] = [(n, n * size) for n in packets]
        queues = [queue.at(times) for queue in self.queues]
        when, lasting = self.stall
        return tuple(
            Sample(
                time=time,
                counts={counter: own[n] for counter, own in counts.items()},
                overflow=0,
                cores=Cores(2 * time * (1 - self.busy), time * self.stolen, 2 * time),
                late=0,
                queues={(i, "up"): own[n] for i, own in enumerate(queues)},
                own_queues={(i, "up", j): self._own_queue(i, j, time) for i, j in self.own},
                threads={"ovs-vswitchd": Thread(time * self.switch_busy, lasting * (time > when))},
            )
            for n, time in enumerate(times.tolist())
        )

    def _own_queue(self, link, j, time):
        joined, dropped, left = (bisect.bisect_left(times, time) for times in self.own[link, j])
        found = self.script.gateway
        size = found.services[j].on_wire(found.uplinks[link]).size
        return OwnQueue(dropped, (joined - left) * size, left * size, joined - left)


class _Queue:
    def __init__(self):
        self.came, self.left, self.sizes, self.dropped = [], [], [], []
        self._waiting, self._free = deque(), 0.0

    def takes(self, time, size, room):
        while self._waiting and self._waiting[0][0] <= time:
            self._waiting.popleft()
        if full := sum(size for _, size in self._waiting) + size > room:
            self.dropped.append(time)
        return not full

    def add(self, time, size, rate):
        """Returns when it leaves. As with HTB, the wire is busy with it after that."""
        leaves = self._free = max(time, self._free)
        unsent = size
        while unsent > 1e-6:
            seconds = min(unsent / max(rate(self._free), 1e-9), 0.01)
            unsent -= seconds * rate(self._free)
            self._free += seconds
        self._waiting.append((leaves, size))
        for own, value in ((self.came, time), (self.left, leaves), (self.sizes, size)):
            own.append(value)
        return leaves

    def wait(self, time):
        last = np.searchsorted(self.came, time) - 1
        return max(self.left[last] - time, 0) if last >= 0 else 0

    def at(self, times):
        totals = np.cumsum([0, *self.sizes])
        came, left = (totals[np.searchsorted(own, times)] for own in (self.came, self.left))
        figures = np.searchsorted(self.dropped, times), came - left, left
        return [Queue(*map(int, each)) for each in zip(*figures, strict=True)]


def failed(result):
    """The checks that did not pass, with their verdicts."""
    return {each.check: each.verdict for each in result.checks if each.verdict != "pass"}


def said(result):
    return "\n".join([*result.findings, *result.notes])
