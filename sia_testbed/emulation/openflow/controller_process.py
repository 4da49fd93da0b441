"""The controller's process: we hand it rule plans, and read what it reports."""

import importlib.util
import json
import os
import socket
import time
from pathlib import Path

from ... import processes
from ...boundary import needs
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
        self.kind = kind
        self._last_beat = self._switches_answered = 0.0  # on the monotonic clock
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
                self._last_beat, self._switches_answered = event["time"], event["switches_answered"]
            else:
                events.append(from_json(event))
        self.history += events
        return events

    def check(self, since: float) -> None:
        """Raise if it or the switch has been silent for too long, counting from `since`."""
        if time.monotonic() - max(self._last_beat, since) > processes.HANG_SECONDS + 1:
            raise self._supervisor.failure(self.process.name, "hung")
        if self._last_beat - max(self._switches_answered, since) > processes.HANG_SECONDS + 1:
            raise self._supervisor.failure(ovs.SWITCH_DAEMON, "hung: it does not answer")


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
