"""One direction of one link: what the topology declares of it, and what its packets did."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...boundary.packets import Packets
from ...description.gateway import DIRECTIONS, ETHERNET_HEADER, MTU, Uplink
from ...errors import quoted
from ...model.numbers import Floats, Mask
from ...model.queues import queue_bytes
from ..schedule.capacity import steady, used_of_a_bucket
from ..schedule.script import Script
from ..schedule.spans import Span, within
from .rows import Fate, wire_bytes

RELAY_SECONDS = 0.1  # by which a busy machine may hand a packet on later than its delay says
_FULL = 0.5  # of a queue: the taps see it a moment before and after the queue itself does
_LEAST_LIMIT_BURST, _LIMIT_BURST_SECONDS = 5, 0.1  # that a link with a pps lets through at once


class Wire:
    def __init__(self, script: Script, i: int, d: int, table: Packets, until: float) -> None:
        """It gives their fates to those of the `table` that entered it and did not leave."""
        self._script, self.i, self.d, self.direction = script, i, d, DIRECTIONS[d]
        self.uplink = script.gateway.uplinks[i]
        self.name = f"{quoted(self.uplink.name)} {self.direction}"
        # As each period has it.
        self.states = [period.real.uplinks[i].going(self.direction) for period in script.periods]
        own = np.flatnonzero((table["link"] == i) & (table["direction"] == d))
        own = own[np.argsort(np.fmin(table["entered"][own], table["dequeued"][own]))]
        self.rows = rows = table[own]  # in order of their coming
        self._comings = np.fmin(rows["entered"], rows["dequeued"])
        self.sizes = wire_bytes(rows, self.uplink.framing)
        # By how many bytes two counts of one moment may differ: a frame, or what sampling blurs.
        weight, flows = rows["weight"].max(initial=1), len(np.unique(rows["flow"]))
        frame = max(MTU + ETHERNET_HEADER + self.uplink.framing, rows["size"].max(initial=0))
        self.grain = float(frame * (1 + 4 * (weight - 1) * np.sqrt(flows)))
        self.queue = rows[~np.isnan(rows["dequeued"])]
        self.queue = self.queue[np.argsort(self.queue["dequeued"])]  # in order of their leaving
        # A frame that is not followed came no later than the one behind it.
        came = np.fmin(self.queue["entered"], self.queue["dequeued"])
        self.came: Floats = np.minimum.accumulate(came[::-1])[::-1]
        table["fate"][own] = rows["fate"] = self._fates(until)
        self.queue["fate"] = rows["fate"][np.argsort(rows["dequeued"])[: len(self.queue)]]

    def entered_in(self, span: Span) -> Packets:
        return self.rows[slice(*np.searchsorted(self._comings, span))]

    def carried(self, times: Floats) -> Floats:
        """The services' bytes that had left it by some times, with their headers and framing."""
        return np.asarray(self._carried[1][np.searchsorted(self._carried[0], times)])

    @cached_property
    def _carried(self) -> tuple[Floats, Floats]:
        order = np.argsort(self.rows["left"])
        sizes = (self.sizes * (self.rows["service"] >= 0) * ~np.isnan(self.rows["left"]))[order]
        return self.rows["left"][order], np.append(0, np.cumsum(sizes))

    def declared(self, value: Callable[[Uplink], object], times: Floats) -> Floats:
        values = np.array([value(state) for state in self.states], dtype=float)
        return np.asarray(values[np.searchsorted(self._script.edges[1:-1], times)])

    def when(self, holds: Callable[[Uplink], object]) -> list[Span]:
        """The times of leaving the queue, at which a packet may meet such a link at its far end."""
        spans = self._script.when(lambda real: holds(real.uplinks[self.i].going(self.direction)))
        flight = float(max(state.delay + state.jitter for state in self.states)) + RELAY_SECONDS
        made_by = {period.span[0]: period.changed_by for period in self._script.periods}
        return [(start - flight, made_by.get(end, end)) for start, end in spans]

    def changing(self, value: Callable[[Uplink], object]) -> list[Span]:
        """Those at which it may meet either of two values."""
        flight = float(max(state.delay + state.jitter for state in self.states)) + RELAY_SECONDS
        periods = zip(self._script.periods[1:], self.states, self.states[1:], strict=False)
        changed = (period for period, old, new in periods if value(old) != value(new))
        return [(period.span[0] - flight, period.changed_by) for period in changed]

    def wait(self, time: float) -> float:
        """For how long a packet that comes to the queue then has to wait."""
        ahead = np.searchsorted(self.came, time)
        return max(float(self.queue["dequeued"][ahead - 1]) - time, 0) if ahead else 0

    def waiting(self, times: Floats) -> Floats:
        """What is in the queue, as a part of the most that the queue is declared to hold."""
        if limit := self.uplink.max_queue_size:
            sizes = self.queue["frames"] * self.queue["weight"] / limit
        else:
            sizes = wire_bytes(self.queue, self.uplink.framing) / self.queue_bytes(self.came)
        totals = np.append(0, np.cumsum(sizes, dtype=float))
        came, left = (np.searchsorted(each, times) for each in (self.came, self.queue["dequeued"]))
        return np.asarray(totals[came] - totals[left])

    def queue_bytes(self, times: Floats) -> Floats:
        """A trace's queue keeps its first size."""
        gateway = self._script.gateway
        if self.uplink.trace(self.direction):
            return np.full(len(times), float(queue_bytes(gateway, self.uplink, self.direction)))
        sizes = {(s.capacity(self.direction), s.derate): s for s in self.states}
        known = {key: queue_bytes(gateway, state, self.direction) for key, state in sizes.items()}
        return self.declared(lambda s: known[s.capacity(self.direction), s.derate], times)

    def _fates(self, until: float) -> Floats:
        rows = self.rows
        entered, dequeued = rows["entered"], rows["dequeued"]
        in_the_queue, on_the_line = np.isnan(dequeued), np.isnan(rows["left"]) & ~np.isnan(entered)
        # A link keeps its packets in order, so one that nothing has overtaken may yet come.
        queued = in_the_queue & (entered > self.came.max(initial=-np.inf))
        ahead = self.waiting(entered) + np.cumsum(self.sizes * queued) / self.queue_bytes(entered)
        full = ahead + (self.sizes + self.grain) / self.queue_bytes(entered) > _FULL
        last_out = np.fmax.reduce(dequeued[~np.isnan(rows["left"])], initial=-np.inf)
        due = dequeued + max(float(state.delay + state.jitter) for state in self.states)
        fates = {
            Fate.ON_THE_WAY: (queued & (ahead <= 1))
            | ((dequeued > last_out) & (due > until - RELAY_SECONDS)),
            Fate.PACKET_LIMIT: in_the_queue & self._at_its_packet_limit(),
            Fate.LINK_QUEUE: in_the_queue & full,
            Fate.DEAD_LINK: within(dequeued, self.when(lambda link: link.state != "up")),
            Fate.LOSS: within(dequeued, self.when(lambda link: link.loss)),
        }
        fate = np.select(list(fates.values()), list(fates), Fate.IN_THE_LINK)
        return np.where(on_the_line, fate, Fate.DELIVERED)

    def _at_its_packet_limit(self) -> Mask:
        if not self.uplink.pps or self.direction != "up":
            return np.zeros(len(self.rows), dtype=bool)
        frames = (self.queue["frames"] * self.queue["weight"]).astype(float)
        used = used_of_a_bucket(
            steady(self.uplink.pps * 0.97), self.came, frames, self.rows["entered"]
        )
        burst = max(self.uplink.pps * _LIMIT_BURST_SECONDS, _LEAST_LIMIT_BURST)
        return np.asarray(used + self.rows["frames"] > burst * _FULL)
