"""The Ryu application: `SIA_RULES=rules.json ryu-manager controller/app.py`.

It follows the file named by SIA_RULES as that changes, and appends what happens to the file named
by SIA_EVENTS, if any, as lines of JSON.
"""

from __future__ import annotations

import functools
import json
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

if not __package__:
    # ryu-manager loads a path as a top-level module, where relative imports would fail.
    sys.path.append(str(Path(__file__).resolve().parents[1]))
    __package__ = Path(__file__).resolve().parent.name

from .framework import App, event, handler, hub, ofp, ofp_event
from .queues.tc import Tc
from .rules import BadRules, parse
from .steering import Steering

_TICK_SECONDS = 0.02  # half the gap between two probes
_BEAT_SECONDS = 0.25  # far within the three seconds after which silence means that it hung


class Tick(event.EventBase):  # type: ignore[name-defined]
    """Timed work arrives as an event, so that one thread does everything."""


def on(kind: Any, states: Any = handler.MAIN_DISPATCHER) -> Callable[[Any], Any]:
    """Register a handler whose exceptions are reported: the framework would swallow them."""

    def register(method: Any) -> Any:
        @functools.wraps(method)
        def guarded(self: SiaController, happened: Any) -> None:
            try:
                method(self, happened)
            except Exception as error:
                self.logger.exception("in %s", method.__name__)
                self.report("error", message=f"{type(error).__name__}: {error}")

        return handler.set_ev_cls(kind, states)(guarded)

    return register


class SiaController(App):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if "SIA_RULES" not in os.environ:
            raise SystemExit("set SIA_RULES to a rule plan, from `sia-testbed solve --rules`")
        self._path = Path(os.environ["SIA_RULES"])
        self._version: object = None
        self._datapaths: dict[int, Any] = {}
        self._steering: Steering | None = None
        self._tc = Tc()
        self._beaten = 0.0
        self._tick_waiting = False
        if not self._path.exists():
            self.logger.info("waiting for %s", self._path)

    def start(self) -> Any:
        thread = super().start()
        self.threads.append(hub.spawn(self._keep_time))
        return thread

    def report(self, what: str, **details: Any) -> None:
        line = json.dumps({"event": what, "time": time.monotonic(), **details})
        if what != "beat":
            self.logger.info("%s", line)
        if path := os.environ.get("SIA_EVENTS"):
            with open(path, "a") as file:
                file.write(line + "\n")

    def _keep_time(self) -> None:
        while self.is_active:
            hub.sleep(_TICK_SECONDS)
            if not self._tick_waiting:
                self._tick_waiting = True
                self.send_event(self.name, Tick())

    @on(Tick, None)
    def _tick(self, _: Tick) -> None:
        self._tick_waiting, now = False, time.monotonic()
        self._reload(now)
        if self._steering:
            self._steering.tick(now)
        if now - self._beaten >= _BEAT_SECONDS:
            self._beaten = now
            self.report("beat", switches_answered=self._steering.answered if self._steering else 0)

    def _reload(self, now: float) -> None:
        try:
            status = self._path.stat()
            version = status.st_ino, status.st_mtime_ns, status.st_size
            if version == self._version:
                return
            self._version = version
            rules = parse(self._path.read_bytes())
        except FileNotFoundError:
            return
        except (BadRules, OSError) as error:
            self.report("error", message=f"{self._path}: {error}")  # the last good plan stays
            return
        if self._steering and self._steering.rules.layout == rules.layout:
            self._steering.follow(rules, now)
        else:
            self._steering = Steering(rules, self.report, self._tc)
            for datapath in self._datapaths.values():
                self._steering.connect(datapath, now)

    @on(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _state_change(self, change: Any) -> None:
        datapath: Any = change.datapath
        if change.state == handler.MAIN_DISPATCHER:
            self._datapaths[datapath.id] = datapath
            if self._steering:
                self._steering.connect(datapath, time.monotonic())
        elif datapath in self._datapaths.values():
            del self._datapaths[datapath.id]
            if self._steering and (bridge := self._steering.bridge_of(datapath)):
                self._steering.disconnect(bridge)

    @on(ofp_event.EventOFPErrorMsg, [handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER])
    def _switch_error(self, happened: Any) -> None:
        error = happened.msg
        kind, code = ofp.ofp_error_type_to_str(error.type), getattr(error, "code", None)
        detail = "" if code is None else ofp.ofp_error_code_to_str(error.type, code)
        self.report("error", message=f"the switch refused a message: {kind} {detail}")

    @on(
        [
            ofp_event.EventOFPPacketIn,
            ofp_event.EventOFPBarrierReply,
            ofp_event.EventOFPPortStatus,
            ofp_event.EventOFPFlowRemoved,
            ofp_event.EventOFPFlowStatsReply,
            ofp_event.EventOFPPortStatsReply,
        ]
    )
    def _message(self, happened: Any) -> None:
        message, steering, now = happened.msg, self._steering, time.monotonic()
        if not steering or not (bridge := steering.bridge_of(message.datapath)):
            return
        if message.msg_type == ofp.OFPT_PACKET_IN:
            steering.packet_in(bridge, message, now)
        elif message.msg_type == ofp.OFPT_BARRIER_REPLY:
            steering.barrier_reply(bridge, message.xid)
        elif message.msg_type == ofp.OFPT_PORT_STATUS:
            bridge.note_port(message.desc, gone=message.reason == ofp.OFPPR_DELETE)
            steering.ports_changed(bridge, now)
        elif message.msg_type == ofp.OFPT_FLOW_REMOVED:
            if message.reason == ofp.OFPRR_IDLE_TIMEOUT:
                steering.flow_removed(bridge, message.match, now)
        elif message.type == ofp.OFPMP_PORT_STATS:
            steering.port_counters(bridge, message.body, now)
        else:
            steering.flow_counters(bridge, message.body, now)
