"""The uplinks, and the splices that join the two bridges to their cables.

Each way, a packet goes: switch port -> pps limit -> shaper -> delay -> loss -> switch port.

The userspace datapath sends to all veth ports through one socket, so a queue on one would stall the
rest. The bridges therefore get internal ports, which nftables splices to Mininet's veth pairs.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import processes
from ..description.gateway import DIRECTIONS, Gateway
from . import kernel, shaping
from .nftables import Nftables
from .supervisor import Supervisor

TABLE = "netdev sia_testbed"
PROBE_TYPE = 0x88B5  # the controller's
_PORT_QUEUE = 20_000  # packets that wait while the switch daemon is not scheduled


def port_name(switch: Any, number: int) -> str:
    return f"{switch.name}-p{number}"


@dataclass(frozen=True)
class Wire:
    """One direction of an uplink, by its devices."""

    index: int
    direction: str
    source_port: str
    near: str
    far: str
    delay_in: str | None
    last: str  # where its packets are counted as delivered
    target_port: str


class Wires:
    def __init__(self, gateway: Gateway, near: Any, far: Any, supervisor: Supervisor) -> None:
        self.gateway, self._supervisor = gateway, supervisor
        delayed = any(uplink.delay for uplink in gateway.uplinks)
        self.delay_method = (
            "none" if not delayed else "netem" if kernel.has_netem() else "userspace"
        )
        self.wires = []
        for index, uplink in enumerate(gateway.uplinks):
            port = index + 1
            for direction, (a, b) in zip(DIRECTIONS, ((near, far), (far, near)), strict=True):
                a.intfs[port].switch_port = port_name(a, port)
                delay_in = f"sia-{direction}{port}" if uplink.delay else None
                last = f"{delay_in}-out" if delay_in and self.delay_method == "netem" else delay_in
                ends = a.intfs[port].name, b.intfs[port].name
                self.wires.append(
                    Wire(
                        index,
                        direction,
                        port_name(a, port),
                        *ends,
                        delay_in,
                        last or ends[1],
                        port_name(b, port),
                    )
                )
        # The cables of hosts and switches, each with its switch port.
        self.local = {
            cable.name: port_name(switch, port)
            for switch in (near, far)
            for port, cable in switch.intfs.items()
            if port > len(gateway.uplinks)
        }
        self.nftables = Nftables()
        supervisor.callback(self.nftables.close)

    @property
    def ports(self) -> list[str]:
        return [*self.local.values(), *(wire.target_port for wire in self.wires)]

    @property
    def queues(self) -> list[str]:
        """The devices that overflow when this machine is too slow to forward."""
        return self.ports + [wire.delay_in for wire in self.wires if wire.delay_in]

    def start(self) -> None:
        """Once the bridges have made their ports."""
        delayed = [wire for wire in self.wires if wire.delay_in]
        taps = {}
        if self.delay_method == "netem":
            _ip([f"link add {w.delay_in} type veth peer name {w.last}" for w in delayed])
            self._supervisor.callback(_ip, [f"link del {w.delay_in}" for w in delayed])
        else:
            taps = {wire: kernel.open_tap(wire.last) for wire in delayed}
        made = dict.fromkeys([*self.queues, *(wire.last for wire in delayed)])
        for device in (*made, *self.local, *(wire.near for wire in self.wires)):
            _silence(device)
        _ip([f"link set {device} txqueuelen {_PORT_QUEUE} up" for device in made])

        lines = []
        for wire in self.wires:
            uplink = self.gateway.uplinks[wire.index]
            lines += [shaping.root(wire.near, uplink)]
            lines += shaping.shaper(wire.near, self.gateway, uplink, wire.direction)
            if wire.delay_in and self.delay_method == "netem":
                lines += [shaping.netem(wire.delay_in, uplink)]
        shaping.apply(lines)
        shaping.verify({w.near: (self.gateway.uplinks[w.index], w.direction) for w in self.wires})
        if taps:
            self._start_delay_line(taps)
        self.nftables.run(self._ruleset())

    def change_to(self, gateway: Gateway) -> None:
        """Make the links as they are in `gateway`. Nobody is told."""
        before, self.gateway = self.gateway, gateway
        holes, carriers, shapers = [], [], []
        for wire in self.wires:
            old, new = before.uplinks[wire.index], gateway.uplinks[wire.index]
            if old.state != new.state:
                chain = f"{TABLE} hole_{wire.direction}{wire.index}"
                holes += [f"flush chain {chain}", *[f"add rule {chain} drop"] * (new.state != "up")]
                carriers += [
                    f"link set {wire.source_port} {'down' if new.state == 'down' else 'up'}"
                ]
            if old.capacity(wire.direction) != new.capacity(wire.direction):
                shapers += shaping.shaper(wire.near, gateway, new, wire.direction)
        if holes:
            self.nftables.run("\n".join(holes))
            _ip(carriers)
        if shapers:
            shaping.apply(shapers)

    def _start_delay_line(self, taps: dict[Wire, int]) -> None:
        uplinks = self.gateway.uplinks
        lines = [
            f"{tap},{float(uplinks[w.index].delay)},{float(uplinks[w.index].jitter)}"
            for w, tap in taps.items()
        ]
        command = [*processes.python("sia_testbed.emulation.delay_line"), *lines]
        self._supervisor.start("the delay line", command, pass_fds=list(taps.values()))
        for tap in taps.values():
            os.close(tap)

    def _ruleset(self) -> str:
        chains = {}
        for cable, port in self.local.items():
            chains[cable], chains[port] = ["jump tally", f'fwd to "{port}"'], [f'fwd to "{cable}"']
        for wire in self.wires:
            uplink = self.gateway.uplinks[wire.index]
            onward = f'fwd to "{wire.near}"'
            # Probes skip the queue (priority 1:0), so they cost a full link nothing.
            entry = [f"ether type {PROBE_TYPE} meta priority set 1:0 {onward}", "jump tally"]
            if uplink.pps and wire.direction == "up":
                flows = sum(s.flows for s in self.gateway.services if s.may_use(uplink))
                burst = max(uplink.pps // 10, min(2 * flows, uplink.pps), 5)
                entry += [f"limit rate over {uplink.pps}/second burst {burst} packets drop"]
            chains[wire.source_port] = [*entry, onward]
            if wire.delay_in:
                chains[wire.far] = [f'fwd to "{wire.delay_in}"']
            leaving = [f"jump hole_{wire.direction}{wire.index}"]
            if uplink.loss:
                leaving += [
                    f"numgen random mod {10**9} < {max(round(uplink.loss * 10**9), 1)} drop"
                ]
            chains[wire.last] = [*leaving, "jump tally", f'fwd to "{wire.target_port}"']
        # "tally" stays empty unless a measurement fills it.
        lines = [f"table {TABLE} {{", "flags owner", "chain tally { }"]
        lines += [f"chain hole_{wire.direction}{wire.index} {{ }}" for wire in self.wires]
        for number, (device, rules) in enumerate(chains.items()):
            hook = f'type filter hook ingress device "{device}" priority 0;'
            lines += [f"chain at{number} {{ {hook}", *rules, "}"]
        return "\n".join([*lines, "}"])


def _ip(lines: list[str]) -> None:
    processes.call(["ip", "-batch", "-"], stdin="\n".join(lines) + "\n")


def _silence(device: str) -> None:
    """Keep the kernel's own IPv6 chatter off the links. The setting goes with the device."""
    setting = Path(f"/proc/sys/net/ipv6/conf/{device}/disable_ipv6")
    if os.access(setting, os.W_OK):
        setting.write_text("1")
