"""One measurement: start the traffic, play the changes, and sample the counters."""

import itertools
import os
import platform
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..boundary.messages import Job, News, Progress, longest_run
from ..boundary.recording import (
    BRIEF_WAIT_SECONDS,
    Beat,
    Environment,
    Receipt,
    Recording,
    Sample,
    balance,
    payload,
)
from ..emulation.network import Network
from ..emulation.nodes import VERSION, inside
from ..emulation.openflow import ovs
from ..emulation.steering import Steering
from ..emulation.supervisor import Supervisor
from ..errors import NoAnswer, explained, quoted
from ..model.queues import queue_seconds
from ..planning.live.events import Event, Installed, LinkChanged
from . import ping
from .counting.capture import Capturing
from .counting.counters import Counters
from .service_pings import ServicePings
from .sources import iperf
from .sources.traffic import Traffic

Tell = Callable[[News | Progress], None]

_SAMPLE_SECONDS, _MOST_SAMPLES = 0.1, 1_200
_FINE_SECONDS, _FINE_SPAN = 0.02, 1.5  # after a change, to time the recovery
_TURN_SECONDS = 0.02
_RECEIPT_SECONDS = 5  # iperf reports a silent flow after four
_LEAST_TAIL_SECONDS, _LONGEST_TAIL_SECONDS = 0.3, 30
_SLIVER_SECONDS = 5  # in which the smallest share of a multipath service lets its queue out
_SPARE_SECONDS = 10
_LEAST_SECONDS = 0.5  # a measurement that is stopped sooner has nothing worth keeping
_NOTICING_SECONDS = 2.5  # either gateway has left a dead link by then, unless its probes are rare


class Session:
    def __init__(
        self, network: Network, control: Steering[Any], supervisor: Supervisor, job: Job
    ) -> None:
        duration, self._capture_bytes = job.duration, job.capture_bytes
        self._capture: Capturing | None = None
        self._network, self._control, self._supervisor = network, control, supervisor
        self._duration, self._longest = duration, longest_run(duration)
        self._backstop = self._longest + _LONGEST_TAIL_SECONDS + _SPARE_SECONDS
        self._started = 0.0
        self._samples: list[Sample] = []
        self._applied: list[float] = []  # when each change came
        self._beats: list[Beat] = []
        self._counters = Counters(network)
        self._pings = ServicePings(network) if network.gateway.queues == "service" else None
        self._forwarders = network.wiring.relays | supervisor.ids(ovs.SWITCH_DAEMON)
        self._traffic = Traffic(network, supervisor, duration, self._backstop)
        self._traffic.listen()
        self._environment = Environment(
            kernel=platform.release(),
            cores=len(os.sched_getaffinity(0)),
            datapath="linux" if network.gateway.steered_by == "linux" else network.datapath,
            delay_method=network.wiring.delay_method,
            controller=control.kind,
            tools={"mininet": VERSION, "openvswitch": ovs.version(), "iperf": iperf.version()},
        )

    def prolong(self, seconds: float) -> None:
        self._duration = min(max(self._duration, seconds), self._longest)

    def record(self, relay: Callable[[], None], tell: Tell) -> Recording:
        """`relay` is called at every turn. `tell` gets the progress and the announced changes.

        An error stops the traffic's measurement, and is part of the recording.
        """
        gateway = self._network.gateway
        ends = [self._network.ping_from(i) for i in range(len(gateway.uplinks))]
        self._apply_time_zero(relay)
        self._traffic.begin(self._counters.behind)
        pings = [
            self._supervisor.start(
                f"the ping over {quoted(uplink.name)}",
                inside(host, *ping.command(uplink, address, self._backstop)),
            )
            for uplink, (host, address) in zip(gateway.uplinks, ends, strict=True)
        ]
        if self._capture_bytes:
            self._capture = Capturing(self._network.wiring, self._capture_bytes)
        started = self._started = time.monotonic()
        wall_clock, self._network.wiring.shared.started = time.time(), started
        receipts, stopped = tuple[Receipt, ...](), None
        try:
            self._sample()
            self._traffic.follow(gateway.services)
            self._play(relay, tell)
            self._supervisor.check(at_once=True)
            self._wait_for_stragglers(relay, tell)
        except Exception as error:
            stopped = explained(error)
        if stopped and (not self._samples or self._samples[-1].time < _LEAST_SECONDS):
            raise NoAnswer(stopped)
        capture = self._capture.finish(wall_clock) if self._capture else None
        round_trips = tuple(ping.round_trips(p.output(), wall_clock) for p in pings)
        logs, failed_programs = self._traffic.programs.logs(), self._traffic.programs.failed()
        if not stopped:
            try:
                receipts = self._receipts()
                # A switch that froze in the last seconds has not yet been silent for long.
                ovs.require_an_answer(self._supervisor)
            except Exception as error:
                stopped = explained(error)
        return Recording(
            started=started,
            duration=self._duration,
            samples=tuple(self._samples),
            applied=tuple(self._applied),
            events=tuple(replace(e, time=e.time - started) for e in self._control.history),
            round_trips=round_trips,
            logs=logs,
            receipts=receipts,
            environment=self._environment,
            beats=tuple(replace(beat, time=beat.time - started) for beat in self._beats),
            tried_ipv6=self._traffic.programs.tried_ipv6(),
            broken=tuple(time - started for time in self._traffic.dialler.broken),
            capture=capture,
            service_trips=self._pings.round_trips(wall_clock) if self._pings else {},
            multipath=self._counters.multipath(wall_clock),
            failed_programs=failed_programs,
            stopped=stopped,
        )

    def _apply_time_zero(self, relay: Callable[[], None]) -> None:
        """A link that is dead at time 0 was so before, and a gateway has had time to notice."""
        gateway = self._network.gateway
        gateway = gateway.after(change for change in gateway.changes if not change.time)
        self._network.wiring.change_to(gateway)
        dead = {uplink.name for uplink in gateway.uplinks if uplink.state != "up"}
        until = time.monotonic() + (_NOTICING_SECONDS if dead else 0)
        while time.monotonic() < until and not _planned_without(dead, self._control.history):
            time.sleep(_TURN_SECONDS)
            relay()

    def _now(self) -> float:
        return time.monotonic() - self._started

    def _keep_up(self) -> None:
        self._counters.keep_up()
        if self._capture:
            self._capture.keep_up()
        if self._pings:
            self._pings.keep_up()

    def _sample(self, late: float = 0) -> None:
        threads = self._forwarders | self._traffic.threads
        self._samples.append(self._counters.sample(self._started, threads, late))
        if self._pings:
            self._pings.follow(self._samples[-1])
        if not self._beats or self._beats[-1] is not self._control.beat:
            self._beats.append(self._control.beat)

    def _play(self, relay: Callable[[], None], tell: Tell) -> None:
        """Sample until the end, and make each change in its time."""
        gateway = self._network.wiring.gateway
        later = (change for change in gateway.changes if change.time)
        script = deque((float(t), list(c)) for t, c in itertools.groupby(later, lambda c: c.time))
        traced = bool(gateway.traces)
        due, usual = 0.0, max(_SAMPLE_SECONDS, self._duration / _MOST_SAMPLES)
        while self._samples[-1].time < self._duration or script:
            now = self._now()
            if script and now >= script[0][0]:
                changes = script.popleft()[1]
                self._sample()
                self._applied.append(self._now())
                gateway, due = gateway.after(changes), now
                self._network.wiring.change_to(gateway)
                self._traffic.follow(gateway.services)
                tell(News(tuple(change for change in changes if change.announced)))
            elif now >= due:
                self._sample(late=now - due)
                fine = self._applied and now - self._applied[-1] < _FINE_SPAN
                step = _FINE_SECONDS if fine else usual
                # On the dot where a trace's steps are, or each would smear into the next.
                due = min((now // step + 1) * step if traced else now + step, self._duration)
                tell(Progress(now, self._duration))
            relay()
            self._control.check(self._started)
            self._traffic.check()
            self._keep_up()
            upcoming = min(due, script[0][0]) if script else due
            time.sleep(min(max(upcoming - self._now(), 0), _TURN_SECONDS))

    def _wait_for_stragglers(self, relay: Callable[[], None], tell: Tell) -> None:
        """Where single packets or bursts count, those still on their way must not seem lost. Nor
        must bytes that wait for earlier ones."""
        gateway = self._network.wiring.gateway
        sparse = {j for j, s in enumerate(gateway.services) if any(map(s.sparse, s.directions))}
        if not sparse and not gateway.has_programs and not gateway.has_multipath:
            return
        self._traffic.hush_sparse()
        longest = max(
            4 * uplink.delay + queue_seconds(gateway, uplink) for uplink in gateway.uplinks
        )
        least = self._now() + (BRIEF_WAIT_SECONDS if gateway.has_multipath else _LEAST_TAIL_SECONDS)
        most = least + min(longest, _LONGEST_TAIL_SECONDS)
        multipath = {j for j, service in enumerate(gateway.services) if service.multipath}
        at_the_end, slivers_until = self._samples[-1], least + _SLIVER_SECONDS
        while True:
            time.sleep(_SAMPLE_SECONDS)
            relay()
            self._keep_up()
            waiting = self._traffic.connecting
            self._sample()
            tell(Progress(self._duration, self._duration))
            now, latest = self._now(), self._samples[-1]
            if now < slivers_until and _still_queued(at_the_end, latest, multipath):
                least = max(least, now + _LEAST_TAIL_SECONDS)
            elif now >= least and (now >= most or not (waiting or _on_the_way(latest, sparse))):
                break

    def _receipts(self) -> tuple[Receipt, ...]:
        """Stop the receivers in mid-flow, between two readings of the links' counters.

        Those also show what became of the packets that were inside the switch at the run's end.
        """
        self._sample()
        # NAT drops what still comes for a connection that it has ended. `steering` judges that.
        crossed, handed_on = self._goodput(), _payload(self._samples[-1], "received")
        least = {way: min(size, handed_on.get(way, 0)) for way, size in crossed.items()}
        self._traffic.ask_for_totals()
        time.sleep(_TURN_SECONDS)
        deadline = time.monotonic() + _RECEIPT_SECONDS
        while time.monotonic() < deadline and any(
            (total or 0) < least.get(way, 0) * 0.995 and self._traffic.may_report(way)
            for way, total in self._traffic.totals().items()
        ):
            time.sleep(_TURN_SECONDS)
        totals = self._traffic.totals()
        self._sample()
        most = self._goodput()
        return tuple(
            Receipt(*way, total, least.get(way, 0), most.get(way, 0))
            for way, total in totals.items()
        )

    def _goodput(self) -> dict[tuple[int, str], int]:
        """The bytes so far that a receiver can have read."""
        services, sample = self._network.gateway.services, self._samples[-1]
        crossed = _payload(sample, "delivered").items()
        plain = {way: size for way, size in crossed if not services[way[0]].multipath}
        return plain | _payload(sample, "in_order")


def _planned_without(dead: set[str], events: list[Event]) -> bool:
    noticed = {event.link for event in events if isinstance(event, LinkChanged)}
    return dead <= noticed and isinstance(events[-1], Installed)


def _still_queued(then: Sample, now: Sample, services: set[int]) -> bool:
    """Whether their own queues in the gateway have yet to let out all that they held then."""
    return any(
        later.waiting and later.carried < queue.carried + queue.waiting
        for place, queue in then.own_queues.items()
        if place[2] in services and (later := now.own_queues.get(place))
    )


def _on_the_way(sample: Sample, services: set[int]) -> int:
    own = (item for item in sample.counts.items() if item[0].service in services)
    return sum(balance(counter) * payload(counter, *count) for counter, count in own)


def _payload(sample: Sample, stage: str) -> dict[tuple[int, str], int]:
    totals: dict[tuple[int, str], int] = {}
    for counter, count in sample.counts.items():
        if counter.stage == stage:
            key = counter.service, counter.direction
            totals[key] = totals.get(key, 0) + payload(counter, *count)
    return totals
