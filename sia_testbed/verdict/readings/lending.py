"""What the gateway's own queues owe a service while it has packets waiting in them.

It is sure of its share, or of as much as its priority leaves where there is too little. Beyond
that it is owed whatever the others leave, and what those of a lower priority have borrowed.
A multipath service is owed its share alone: only its queues make it split as planned.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway
from ...model import shaping
from ...model.numbers import Floats, Mask
from ..windows.script import Script
from .counters import Counters, Way

_RANKS = 6  # of the highest priorities that the queues tell apart, when they lend


@dataclass(frozen=True)
class Lending:
    """Of one link and direction. Arrays are wire Mbit as [step, service]."""

    script: Script
    counters: Counters
    link: int
    d: int
    least: Floats  # Mbit/s, that every right plan gives each service there
    most: Floats  # and that any does
    packets: Floats  # [step]: the most a second, that any sends up the link

    @property
    def _gateway(self) -> Gateway:
        return self.script.gateway

    def _each(self, read: Callable[[Way], Floats | Mask]) -> Floats:
        ways = (Way(j, self.d) for j in range(len(self._gateway.services)))
        return np.stack([read(way) for way in ways], axis=1).astype(float)

    @cached_property
    def carried(self) -> Floats:
        return self._each(lambda way: np.diff(self.counters.own_queue(way).carried[:, self.link]))

    @cached_property
    def standing(self) -> Mask:
        def stood(way: Way) -> Mask:
            service = self._gateway.services[way.j]
            greedy = bool(service.command) and service.protocol == "tcp"
            return self.counters.own_queue(way).standing(greedy=greedy)[:, self.link]

        return self._each(stood) > 0

    @cached_property
    def shaped(self) -> Floats:
        """[step]: what the shaper lets out; the lower of two rates, while one is on its way."""
        mbit, direction = np.full(len(self.counters.seconds), np.inf), DIRECTIONS[self.d]
        for period in self.script.periods:
            last = period is self.script.periods[-1]
            end = np.inf if last else period.span[1] + self.script.announced
            steps = self.counters.touched((period.span[0], end))
            rate = shaping.shaped(period.told.uplinks[self.link], direction, 0)
            mbit[steps] = np.minimum(mbit[steps], rate)
        return np.asarray(mbit * self.counters.seconds)

    @cached_property
    def _for_services(self) -> Floats:
        """[step]: less the probes, the pings and other traffic, by the link's own count."""
        counters, wire = self.counters, (slice(None), self.link, self.d)
        others = np.diff(counters.carried[wire] + counters.waiting[wire]) - self.carried.sum(axis=1)
        return np.asarray(self.shaped - np.maximum(others, 0))

    @cached_property
    def sure(self) -> Floats:
        least, most = (load * self.counters.seconds[:, None] for load in (self.least, self.most))
        priority = np.array([service.priority for service in self._gateway.services])
        above, beside = (
            most @ (priority[:, None] > priority),
            most @ (priority[:, None] == priority),
        )
        reserved = shaping.reserved(self._gateway.uplinks[self.link], DIRECTIONS[self.d])
        room = (self.shaped - reserved * self.counters.seconds)[:, None] - above
        return np.asarray(least * np.clip(room / np.maximum(beside, 1e-12), 0, 1))

    @cached_property
    def with_margin(self) -> Floats:
        """The most that each gets without borrowing."""
        margins = np.vectorize(shaping.with_margin)(self.most)
        return np.asarray(margins * self.counters.seconds[:, None])

    def owed(self, service: int, steps: slice) -> float:
        """In those of the steps in which its queue stood."""
        stood = self.standing[steps, service]
        priority = np.array([each.priority for each in self._gateway.services])
        rank = np.minimum(np.searchsorted(np.unique(-priority), -priority), _RANKS - 1)
        carried = stood @ self.carried[steps]
        borrowed = np.maximum(carried - stood @ self.with_margin[steps], 0)
        unused = stood @ self._for_services[steps] - carried.sum()
        owed = float(carried[service] + unused + borrowed[rank > rank[service]].sum())
        packets = float(self.packets[steps].max(initial=0))
        times = shaping.lends(self._gateway.uplinks[self.link], packets)
        if self._gateway.services[service].multipath:
            times = 1
        if math.isfinite(times):
            share = stood @ (self.least[steps, service] * self.counters.seconds[steps])
            owed = min(owed, float(share) * times)
        return owed
