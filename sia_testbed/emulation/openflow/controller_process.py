"""The controller's process: we hand it rule plans, and read what it reports."""

import importlib.util
import json
import os
import socket
import time
from pathlib import Path
from typing import Any

from ... import processes
from ...boundary import needs
from ...boundary.recording import Beat, Spread
from ...description.gateway import FAR, GATEWAY
from ...errors import NoAnswer
from ...planning.live.events import Event, Installed, from_json
from ...planning.live.orders import RulePlan
from ..supervisor import Supervisor, listening
from . import ovs

_PACKAGE = "sia_testbed_controller"


class ControllerProcess:
    def __init__(self, kind: str, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._rules, events = supervisor.folder / "rules.json", supervisor.folder / "events"
        events.touch()
        self._events = supervisor.enter_context(events.open("rb"))
        self._unread = b""
        self.kind, self.beat = kind, Beat()
        self.history: list[Event] = []
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        environment = {**os.environ, "SIA_RULES": str(self._rules), "SIA_EVENTS": str(events)}
        environment["SIA_HOSTS"] = str(supervisor.folder)
        command = _command(kind, self._rules, self._port)
        self.process = supervisor.start(f"the controller ({kind})", command, env=environment)

    def start(self, orders: RulePlan) -> None:
        """Connect the bridges, and return once they have confirmed every rule."""
        self.install(orders)
        # A switch that finds nobody listening backs off for a second.
        self._supervisor.wait(
            lambda: self._port in listening("self", "tcp"), self.process.name, "listen"
        )
        ovs.configure(ovs.connect([GATEWAY, FAR], self._port))

        def installed() -> bool:
            ovs.wake(self._supervisor.folder)
            return any(isinstance(event, Installed) for event in self.events())

        self._supervisor.wait(installed, self.process.name, "install its rules")

    def install(self, orders: RulePlan) -> None:
        draft = self._rules.with_suffix(".part")
        draft.write_text(json.dumps(orders.document))
        draft.replace(self._rules)

    def events(self) -> list[Event]:
        """What it has reported since the last call. Its errors are raised."""
        *lines, self._unread = (self._unread + self._events.read()).split(b"\n")
        events = []
        for event in map(json.loads, lines):
            if event["event"] == "error":
                raise self._supervisor.failure(self.process.name, f"failed: {event['message']}")
            if event["event"] == "beat":
                self.beat = _beat(event)
            else:
                events.append(from_json(event))
        self.history += events
        return events

    def check(self, since: float) -> None:
        """Raise if it or the switch has been silent for too long, counting from `since`."""
        beat = self.beat
        if time.monotonic() - max(beat.time, since) > processes.HANG_SECONDS + 1:
            raise self._supervisor.failure(self.process.name, "hung")
        if beat.time - max(beat.switches_answered, since) > processes.HANG_SECONDS + 1:
            raise self._supervisor.failure(ovs.SWITCH_DAEMON, "hung: it does not answer")


def _beat(line: dict[str, Any]) -> Beat:
    """The controller numbers services from 1."""
    return Beat(
        line["time"],
        line["switches_answered"],
        {(n - 1, way, cause): packets for n, way, cause, packets in line.get("drops", ())},
        {(n - 1, way): Spread(*spread) for n, way, *spread in line.get("flows", ())},
    )


def _command(kind: str, rules: Path, port: int) -> list[object]:
    if kind == "os-ken":
        return [*processes.python(f"{_PACKAGE}.launch"), rules, "--port", port]
    manager = needs.ryu_manager()
    if not manager:
        raise NoAnswer("Ryu is not installed; run scripts/setup-ryu, or set SIA_RYU_MANAGER")
    found = importlib.util.find_spec(_PACKAGE)
    assert found and found.origin
    app = Path(found.origin).with_name("app.py")
    return [manager, "--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", port, app]
