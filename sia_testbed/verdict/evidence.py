"""All that the checks go by, gathered once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..boundary.recording import Recording
from ..description.gateway import DIRECTIONS, Gateway, Service
from ..errors import quoted
from ..model.numbers import Floats, Mask
from ..planning.live.live_planner import Decision
from .plans.admitted import Plans
from .plans.referee import Referee
from .prediction import capacity
from .prediction.overloads import Overloads, wrong_guesses
from .readings.account import Account
from .readings.counters import Counters, Way, ways
from .readings.ledger import read_ledger
from .readings.lending import Lending
from .readings.machine import Machine
from .readings.reordering import Waiting, waiting
from .readings.shedding import Shedding
from .readings.whole_run import Got, read_got
from .result import Settings
from .windows import deadlines
from .windows.outages import find_outages
from .windows.script import read_script
from .windows.spans import Span, length
from .windows.stretches import cut_stretches, learning_times


@dataclass(frozen=True)
class Run:
    """What the judge is given."""

    gateway: Gateway
    settings: Settings
    recording: Recording
    decisions: Sequence[Decision]  # the gateway's own
    referee: Referee  # has the gateway's policy

    def until(self, seconds: float) -> "Run":
        """As if it had been meant to end with its last sample before that time."""
        recording = self.recording
        sampled = max(sample.time for sample in recording.samples if sample.time < seconds)
        end = min(math.floor(sampled * 1000) / 1000, recording.duration)
        applied = tuple(time for time in recording.applied if time < end)
        times = sorted({change.time for change in self.gateway.changes if change.time})
        made = {0, *times[: len(applied)]}
        changes = tuple(change for change in self.gateway.changes if change.time in made)
        events = tuple(event for event in recording.events if event.time < end)
        return Run(
            replace(self.gateway, changes=changes),
            replace(self.settings, duration=end),
            replace(recording, duration=end, applied=applied, events=events),
            [each for each in self.decisions if each.time - recording.started < end],
            self.referee,
        )


class Evidence:
    def __init__(self, run: Run) -> None:
        self.gateway, self.settings, self.recording = run.gateway, run.settings, run.recording
        self.referee, self.tolerance = run.referee, run.settings.tolerance
        self.ways = ways(run.gateway)

        # The counters.
        self.counters = Counters(run.gateway, run.recording)
        self.ledgers = {way: read_ledger(run.gateway, self.counters, way) for way in self.ways}
        self.machine = Machine(run.recording, self.counters)

        # The script and the traces.
        self.script = read_script(
            run.gateway,
            run.recording.duration,
            adapt=run.settings.adapt,
            actual=[*run.recording.applied, float(self.counters.times[self.counters.last])],
            queue_wait=self.counters.wait_from,
        )
        self.outages = find_outages(self.script)
        self.stretches = cut_stretches(self.script, self.outages)
        self.learning = learning_times(self.script, self.outages) if self.script.adapt else []
        self.capacity = capacity.capacity(self.script, self.counters)
        self.usage = capacity.usage(run.gateway)

        # The gateway's word, and what of it the referee lets stand.
        self.account = Account(run.decisions, run.recording, linux=self.script.linux)
        self.plans = Plans(self.script, self.stretches, self.account, run.referee, self.counters)
        self.learning += wrong_guesses(self.script, self.account.claims)
        self._lendings: dict[tuple[int, int], Lending] = {}

    def service(self, way: Way) -> Service:
        return self.gateway.services[way.j]

    def demand(self, way: Way) -> float:
        return float(self.service(way).rate(way.direction))

    def who(self, way: Way) -> str:
        return f"{quoted(self.service(way).name)} {way.direction}"

    def link_name(self, link: int) -> str:
        return quoted(self.gateway.uplinks[link].name)

    @property
    def steerer(self) -> str:
        return "router" if self.script.linux else "controller"

    def sent_anything(self, j: int) -> bool:
        """Whether a service sent any payload, in either direction."""
        tracks = (self.counters.track(Way(j, d)) for d in range(len(DIRECTIONS)))
        return any(track.mbit("sent")[-1].any() for track in tracks)

    def even(self, way: Way) -> bool:
        """Whether its flows send at one rate, whatever becomes of their packets. Behind NAT a
        server sends only to the clients that reach it."""
        service = self.service(way)
        behind_nat = self.gateway.paired and way.direction == "down"
        return service.protocol == "udp" and not service.command and not behind_nat

    def borrows(self, way: Way) -> bool:
        """Whether it is a program that its own queues let send more than its shares."""
        service = self.service(way)
        return (
            bool(service.command) and self.gateway.shapes(way.direction) and not service.multipath
        )

    def last_tries(self, way: Way, span: Span) -> int:
        """The packets that a multipath service's closed subflows may still send in a span, for the
        gateway to drop. Each end of one tries again ever more rarely."""
        service, steps = self.service(way), self.counters.steps(span)
        if not service.multipath or not self.plans.bounds(way).unsettled[: steps.stop].any():
            return 0
        tries_of_each_end = math.ceil(math.log2(2 + length(span)))
        return service.flows * len(self.gateway.uplinks) * len(DIRECTIONS) * tries_of_each_end

    def waiting(self, way: Way, span: Span) -> Waiting:
        """Of a multipath service, as far as it concerns a span."""
        changes = [period.span[0] for period in self.script.periods[1:]]
        shared = self.plans.bounds(way).most > 0
        return waiting(self.recording, self.counters, way, span, shared=shared, changes=changes)

    def running(self, way: Way) -> Mask:
        """[step]"""
        periods = self.script.periods
        return self.counters.during([p.span for p in periods if p.real.services[way.j].running])

    def lending(self, link: int, d: int) -> Lending:
        if (link, d) not in self._lendings:
            planned = self._planned_loads(link, d)
            self._lendings[link, d] = Lending(self.script, self.counters, link, d, *planned)
        return self._lendings[link, d]

    def _planned_loads(self, link: int, d: int) -> tuple[Floats, Floats, Floats]:
        """By step: the least and the most wire Mbit/s that the right plans give each service, and
        the most packets a second in all."""
        least, most = np.zeros((2, len(self.counters.seconds), len(self.gateway.services)))
        packets = np.zeros(len(self.counters.seconds))
        for way in self.ways:
            bounds, each = self.plans.bounds(way), self.usage[link, way.j, way.d, d]
            least[:, way.j] += bounds.least[:, link] * each
            most[:, way.j] += bounds.most[:, link] * each
            packets += bounds.most[:, link] * self.usage[link, way.j, way.d, -1]
        return least, most, packets

    @cached_property
    def shedding(self) -> dict[Way, Shedding]:
        return {
            way: Shedding(self.script, self.counters, self.account.claims, way, ledger)
            for way, ledger in self.ledgers.items()
        }

    @cached_property
    def got(self) -> dict[Way, Got]:
        return {
            way: read_got(
                self.script, self.recording, self.counters, way, ledger, self.shedding[way]
            )
            for way, ledger in self.ledgers.items()
        }

    @cached_property
    def in_flux(self) -> Mask:
        """[step]: whether flows may just have been moving, or an estimate behind."""
        found = self.counters.during(self.learning)
        for way in self.ways:
            found |= self.plans.bounds(way, deadlines.START_SECONDS).unsettled
        return found

    @cached_property
    def longest_wait(self) -> Floats:
        """[sample]: in any queue."""
        wires = np.ndindex(len(self.gateway.uplinks), len(DIRECTIONS))
        return np.asarray(np.max([self.counters.queue_seconds(*wire) for wire in wires], axis=0))

    @cached_property
    def overloads(self) -> Overloads:
        script, load = self.script, np.zeros(self.capacity.owed.shape)
        # SIA's plans under --adapt overload a link only by a wrong estimate, which has its time.
        for way in () if script.adapt and self.settings.policy == "sia" else self.ways:
            units = self.plans.bounds(way).most * self.running(way)[:, None]
            load += units[:, :, None] * self.usage[:, way.j, way.d, : len(DIRECTIONS)]
        delays = [float(self.gateway.longest_delay(uplink)) for uplink in self.gateway.uplinks]
        return Overloads(self.counters, self.capacity, load, self.learning, delays)
