"""One measurement: start the traffic, play the changes, and follow the packets."""

import itertools
import os
import platform
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..boundary.messages import Job, News, Progress, longest_run
from ..boundary.recording import Environment, Receipt, Recording
from ..description.gateway import ETHERNET_HEADER, MTU, Gateway
from ..emulation.network import Network
from ..emulation.nodes import VERSION, inside
from ..emulation.openflow import ovs
from ..emulation.steering import Steering
from ..emulation.supervisor import Supervisor
from ..errors import NoAnswer, explained, quoted
from ..model.queues import queue_seconds
from ..planning.live.events import Event, Installed, LinkChanged
from . import machine, pings
from .sources import iperf
from .sources.traffic import Traffic
from .taps.capture import Capturing
from .taps.taps import Taps

Tell = Callable[[News | Progress], None]

_SAMPLE_SECONDS = 0.1  # between two looks at the machine
_TURN_SECONDS = 0.02
_RECEIPT_SECONDS = 5  # iperf reports a silent flow after four
_QUIET_SECONDS = 0.1  # besides a link's delay, in which a packet on its way passes the next tap
_IN_ORDER_SECONDS = 1  # for a subflow's timeout, after which the bytes behind it are in order
_LONGEST_TAIL_SECONDS = 30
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
        self._started = self._wall_clock = 0.0
        self._applied: list[tuple[float, float]] = []
        self._machine, self._taps = machine.Sampler(network.wiring), Taps(network)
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
        self._traffic.begin(self._machine.behind)
        for uplink, (host, address) in zip(gateway.uplinks, ends, strict=True):
            command = inside(host, *pings.command(uplink, address, self._backstop))
            self._supervisor.start(f"the ping over {quoted(uplink.name)}", command)
        if self._capture_bytes:
            self._capture = Capturing(self._network.wiring, self._capture_bytes)
        started = self._started = time.monotonic()
        self._wall_clock, self._network.wiring.shared.started = time.time(), started
        receipts, stopped = tuple[Receipt, ...](), None
        try:
            self._sample()
            self._traffic.follow(gateway.services)
            self._play(relay, tell)
            self._supervisor.check(at_once=True)
            self._wait_for_stragglers(relay, tell)
        except Exception as error:
            stopped = explained(error)
        load = self._machine.load()
        if stopped and load.time[-1] < _LEAST_SECONDS:
            raise NoAnswer(stopped)
        capture = self._capture.finish(self._wall_clock) if self._capture else None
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
            tapped=self._taps.finish(self._wall_clock),
            machine=load,
            applied=tuple(self._applied),
            events=tuple(replace(e, time=e.time - started) for e in self._control.history),
            logs=logs,
            receipts=receipts,
            environment=self._environment,
            tried_ipv6=self._traffic.programs.tried_ipv6(),
            broken=tuple(time - started for time in self._traffic.dialler.broken),
            capture=capture,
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

    def _sample(self, late: float = 0) -> None:
        self._machine.sample(self._now(), late, self._forwarders | self._traffic.threads)

    def _turn(self, relay: Callable[[], None]) -> None:
        relay()
        self._control.check(self._started)
        self._traffic.check()
        self._taps.check()
        if self._capture:
            self._capture.keep_up()

    def _play(self, relay: Callable[[], None], tell: Tell) -> None:
        """Until the end, and make each change in its time."""
        gateway = self._network.wiring.gateway
        later = (change for change in gateway.changes if change.time)
        script = deque((float(t), list(c)) for t, c in itertools.groupby(later, lambda c: c.time))
        due = _SAMPLE_SECONDS
        while (now := self._now()) < self._duration or script:
            if script and now >= script[0][0]:
                changes = script.popleft()[1]
                gateway = gateway.after(changes)
                self._network.wiring.change_to(gateway)
                self._applied.append((now, self._now()))
                self._traffic.follow(gateway.services)
                tell(News(tuple(change for change in changes if change.announced)))
                due = max(due, self._now())  # the time that a change takes is no stall
            elif now >= due:
                self._sample(late=now - due)
                due = now + _SAMPLE_SECONDS
                tell(Progress(now, self._duration))
            self._turn(relay)
            upcoming = min(due, script[0][0] if script else self._duration)
            time.sleep(min(max(upcoming - self._now(), 0), _TURN_SECONDS))
        self._sample()

    def _wait_for_stragglers(self, relay: Callable[[], None], tell: Tell) -> None:
        """Until nothing moves that was sent during the run: it must not seem lost."""
        gateway = self._network.wiring.gateway
        self._traffic.hush_sparse()
        quiet, end = _longest_silence(gateway), time.time()
        longest = max(4 * link.delay + queue_seconds(gateway, link) for link in gateway.uplinks)
        least = self._now() + _IN_ORDER_SECONDS * gateway.has_multipath
        most = least + min(quiet + longest, _LONGEST_TAIL_SECONDS)
        while (now := self._now()) < most:
            end = time.time() if self._traffic.connecting else end
            if now >= least and time.time() > max(self._taps.last_movement(end), end) + quiet:
                break
            time.sleep(_SAMPLE_SECONDS / 2)
            self._turn(relay)
            self._sample()
            tell(Progress(self._duration, self._duration))

    def _receipts(self) -> tuple[Receipt, ...]:
        """Stop the receivers in mid-flow, between two readings of the taps."""
        least = self._taps.delivered()
        self._traffic.ask_for_totals()
        time.sleep(_TURN_SECONDS)
        deadline = time.monotonic() + _RECEIPT_SECONDS
        while time.monotonic() < deadline and any(
            (total or 0) < least.get(way, 0) * 0.995 and self._traffic.may_report(way)
            for way, total in self._traffic.totals().items()
        ):
            time.sleep(_TURN_SECONDS)
        totals = self._traffic.totals()
        most = self._taps.delivered()
        return tuple(
            Receipt(*way, total, least.get(way, 0), most.get(way, 0))
            for way, total in totals.items()
        )


def _longest_silence(gateway: Gateway) -> float:
    """For which a packet on its way may pass no tap: a link's delay, and the time of a frame."""
    frame = min(max(s.packet + s.headers for s in gateway.services), MTU) + ETHERNET_HEADER
    return _QUIET_SECONDS + max(
        float(link.delay + link.jitter + frame * 8 / (min(link.up, link.down) * 10**6))
        for link in gateway.uplinks
    )


def _planned_without(dead: set[str], events: list[Event]) -> bool:
    noticed = {event.link for event in events if isinstance(event, LinkChanged)}
    return dead <= noticed and isinstance(events[-1], Installed)
