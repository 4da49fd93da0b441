"""The gateway, or the concentrator past the links: what it sends in each round, and what it hears.

It has a clock of its own, and knows of the other end only what its probes have brought.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..rules import Rules
from .inbound import Inbound
from .outbound import Outbound
from .probe import ROUND_SECONDS, Padding, Probe, Report
from .quality import Delay

_CLOCKS = {"up": 0, "down": 123_456.789}  # seconds that each is ahead: any two would do
_ANSWER_SECONDS = 0.3  # besides a round trip, after which news that was not answered is sent again
_MOST_DOUBLINGS = 10  # of that time: by then the ordinary probes are the quicker


class Counts(NamedTuple):
    """A port's totals. Sizes are bytes."""

    size_in: int
    packets_in: int
    size_out: int  # with the link's framing
    packets_out: int


class Sending(NamedTuple):
    """On one link, in this order."""

    padding: Padding | None
    probe: bytes


class End:
    """Its methods take the controller's time, and go by this end's own."""

    def __init__(self, rules: Rules, direction: str) -> None:
        self.inbound = {link.port: Inbound(link) for link in rules.links}
        self.outbound = {link.port: Outbound(link, direction) for link in rules.links}
        self.delays = {link.port: Delay(link) for link in rules.links}
        # The other end's last word.
        self.their_time = -math.inf
        self.their_silent: set[int] = set()
        self.their_lost = False
        self.their_reports: dict[int, Report] = {}
        self._report_times = dict.fromkeys(self.inbound, -math.inf)
        self._ports = list(self.inbound)
        self._offset = _CLOCKS[direction]
        self._rounds = 0
        self._news: float | None = None  # when it last had some that the other end has not heard
        self._tries, self._next_try = 0, 0.0
        self._owed: set[int] = set()  # the links on which an urgent probe waits for its answer

    def clock(self, now: float) -> float:
        return now + self._offset

    @property
    def silent(self) -> set[int]:
        return {port for port, link in self.inbound.items() if link.silence.silent}

    def follow(self, rules: Rules) -> None:
        for link in rules.links:
            self.inbound[link.port].follow(link)
            self.outbound[link.port].follow(link)

    def announce(self, now: float) -> None:
        """It has news, which should not wait for a slow link's next probe."""
        self._news, self._tries, self._next_try = self.clock(now), 0, self.clock(now)

    def round(self, counts: dict[int, Counts], now: float, *, busy: bool) -> dict[int, Sending]:
        """Take in the ports' totals; returns what to send, by port."""
        time, before = self.clock(now), self.silent
        self._rounds += 1
        for port, count in counts.items():
            self.inbound[port].counted(count.size_in, count.packets_in, time, busy=busy)
            self.outbound[port].counted(count.size_out, count.packets_out, time)
        if any(self.outbound[port].in_use for port in self.silent - before):
            self.announce(now)
        urgent, owed, self._owed = self._couriers(time), self._owed, set()
        due = [
            port
            for port, link in self.outbound.items()
            if link.is_due(time) or (port in urgent | owed and link.can_hurry())
        ]
        probes = {port: self._probe(port, time, urgent=port in urgent).frame() for port in due}
        return {port: Sending(self.outbound[port].padding(time), probes[port]) for port in due}

    def heard(self, port: int, frame: bytes, now: float) -> None:
        probe, time = Probe.read(frame), self.clock(now)
        estimates = self._estimates()
        self.inbound[port].heard(probe, time)
        if probe.urgent:
            self._owed.add(port)
        if probe.time > self.their_time:  # another link may have brought later word already
            self.their_time, self.their_lost = probe.time, probe.lost
            self.their_silent = {p for n, p in enumerate(self._ports) if probe.silent >> n & 1}
        if (left := self.outbound[port].left(probe.own)) is not None:
            capacity = self.outbound[port].capacity
            frame_seconds = capacity.frame_seconds if capacity else 0
            self.delays[port].timed(time, time - left - probe.own.age, frame_seconds)
        other_port = self._ports[probe.other_link % len(self._ports)]
        for about, report in {other_port: probe.other, port: probe.own}.items():
            self._take(about, report, probe.time, time)
        if self._estimates() != estimates:
            self.announce(now)

    def _take(self, port: int, report: Report, their_time: float, time: float) -> None:
        if their_time <= self._report_times[port]:
            return
        self._report_times[port], self.their_reports[port] = their_time, report
        self.outbound[port].reported(report, their_time, time)
        left = self.outbound[port].left(report)
        if self._news is not None and left is not None and left >= self._news:
            self._news = None

    def _estimates(self) -> list[float]:
        return [link.capacity.kbit for link in self.outbound.values() if link.capacity]

    def _couriers(self, time: float) -> set[int]:
        """The links that are to take its news at once. First the quickest, and then all."""
        if self._news is None or time < self._next_try:
            return set()
        doubtful = self.silent | self.their_silent
        links = [link.link for port, link in self.outbound.items() if port not in doubtful]
        links = links or [link.link for link in self.outbound.values()]
        if not self._tries:
            links = [min(links, key=lambda link: link.probe)]
        trip = 2 * max(link.delay for link in links)
        self._next_try = time + (trip + _ANSWER_SECONDS) * 2**self._tries
        self._tries = min(self._tries + 1, _MOST_DOUBLINGS)
        # On any other link the next probe is due at once.
        return {k.port for k in links if k.probe > ROUND_SECONDS or self.outbound[k.port].crowded}

    def _probe(self, port: int, time: float, *, urgent: bool) -> Probe:
        count = len(self._ports)
        # In each round, every link is told of by one other.
        other = (self._ports.index(port) + 1 + self._rounds % max(count - 1, 1)) % count
        silent = sum(1 << self._ports.index(each) for each in self.silent)
        last_ended = max(self.inbound.values(), key=lambda link: link.silence.ended)
        return Probe(
            number=self.outbound[port].next_number(time),
            time=time,
            silent=silent,
            lost=last_ended.silence.lost,
            urgent=urgent,
            own=self.report(port, time),
            other_link=other,
            other=self.report(self._ports[other], time),
        )

    def report(self, port: int, time: float) -> Report:
        capacity = self.outbound[port].capacity
        kbit = capacity.kbit if capacity and capacity.kbit != capacity.declared.kbit else None
        return self.inbound[port].report(time, kbit)
