"""One measurement: start the traffic, play the changes, and sample the counters."""

import itertools
import os
import platform
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from ..boundary.messages import News, Progress
from ..boundary.recording import Environment, Receipt, Recording, Sample, payload
from ..description.gateway import CLIENT
from ..emulation import ovs
from ..emulation.control import Control
from ..emulation.network import Network
from ..emulation.nodes import VERSION, inside
from ..emulation.supervisor import Supervisor
from ..errors import quoted
from ..planning.addresses import echo_address
from . import iperf, ping
from .counters import Counters
from .traffic import Traffic

_SAMPLE_SECONDS, _MOST_SAMPLES = 0.1, 1_200
_FINE_SECONDS, _FINE_SPAN = 0.02, 1.5  # after a change, to time the recovery
_TURN_SECONDS = 0.02
_RECEIPT_SECONDS = 5  # iperf reports a silent flow after four


class Session:
    def __init__(
        self, network: Network, control: Control, supervisor: Supervisor, duration: float
    ) -> None:
        self._network, self._control, self._supervisor = network, control, supervisor
        self._duration = duration
        self._counters = Counters(network.wires)
        self._traffic = Traffic(network, supervisor, duration)
        self._traffic.listen()
        self._environment = Environment(
            kernel=platform.release(),
            cores=len(os.sched_getaffinity(0)),
            datapath=network.datapath,
            delay_method=network.wires.delay_method,
            controller=control.kind,
            tools={"mininet": VERSION, "openvswitch": ovs.version(), "iperf": iperf.version()},
        )

    def record(
        self, relay: Callable[[], None], tell: Callable[[News | Progress], None]
    ) -> Recording:
        """`relay` is called at every turn. `tell` gets the progress and the announced changes."""
        gateway, client = self._network.gateway, self._network.nodes[CLIENT]
        self._traffic.begin(self._counters.behind)
        pings = [
            self._supervisor.start(
                f"the ping over {quoted(uplink.name)}",
                inside(client, *ping.command(uplink, echo_address(i), self._duration)),
            )
            for i, uplink in enumerate(gateway.uplinks)
        ]
        started, wall_clock = time.monotonic(), time.time()
        script = deque(
            (float(t), list(c)) for t, c in itertools.groupby(gateway.changes, lambda c: c.time)
        )
        samples, applied, due = [self._counters.sample(started)], [], 0.0
        usual = max(_SAMPLE_SECONDS, self._duration / _MOST_SAMPLES)
        while samples[-1].time < self._duration or script:
            now = time.monotonic() - started
            if script and now >= script[0][0]:
                changes = script.popleft()[1]
                samples.append(self._counters.sample(started))
                applied.append(time.monotonic() - started)
                gateway, due = gateway.after(changes), now
                self._network.wires.change_to(gateway)
                self._traffic.follow(gateway.services)
                tell(News(tuple(change for change in changes if change.announced)))
            elif now >= due:
                samples.append(self._counters.sample(started, late=now - due))
                fine = applied and now - applied[-1] < _FINE_SPAN
                due = min(now + (_FINE_SECONDS if fine else usual), self._duration)
                tell(Progress(now))
            relay()
            self._control.check(started)
            upcoming = min(due, script[0][0]) if script else due
            time.sleep(min(max(upcoming - (time.monotonic() - started), 0), _TURN_SECONDS))
        self._supervisor.check(at_once=True)
        return Recording(
            started=started,
            duration=self._duration,
            samples=tuple(samples),
            applied=tuple(applied),
            events=tuple(replace(e, time=e.time - started) for e in self._control.history),
            round_trips=tuple(ping.round_trips(p.output(), wall_clock) for p in pings),
            logs=self._traffic.logs(),
            receipts=self._receipts(started),
            environment=self._environment,
        )

    def _receipts(self, started: float) -> tuple[Receipt, ...]:
        """Stop the receivers in mid-flow, between two readings of the links' counters."""
        receivers = self._traffic.receivers
        least = _delivered(self._counters.sample(started))
        self._traffic.ask_for_totals()
        deadline = time.monotonic() + _RECEIPT_SECONDS
        while True:
            totals = {key: iperf.total_received(r.process.output()) for key, r in receivers.items()}
            waiting = [
                key
                for key, receiver in receivers.items()
                if totals[key] < least.get(key, 0) * 0.995 and receiver.process.popen.poll() is None
            ]
            if not waiting or time.monotonic() > deadline:
                break
            time.sleep(_TURN_SECONDS)
        most = _delivered(self._counters.sample(started))
        totals = {key: iperf.total_received(r.process.output()) for key, r in receivers.items()}
        return tuple(
            Receipt(*key, totals[key], least.get(key, 0), most.get(key, 0)) for key in receivers
        )


def _delivered(sample: Sample) -> dict[tuple[int, str], int]:
    totals: dict[tuple[int, str], int] = {}
    for counter, count in sample.counts.items():
        if counter.stage == "delivered":
            key = counter.service, counter.direction
            totals[key] = totals.get(key, 0) + payload(counter, *count)
    return totals
