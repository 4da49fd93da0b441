"""The uplinks, and the splices that join the two bridges to their cables.

Each way, a packet goes: switch port -> MTU -> pps limit -> shaper -> delay -> loss -> switch port.

The userspace datapath sends to all veth ports through one socket, so a queue on one would stall the
rest. The bridges therefore get internal ports, which nftables splices to Mininet's veth pairs.
"""

import os
from pathlib import Path
from typing import Any

from .. import processes
from ..description.gateway import DIRECTIONS, Gateway
from . import kernel, ruleset, shaping
from .nftables import Nftables
from .supervisor import Supervisor
from .wire import port_name, wire_between

_PORT_QUEUE = 20_000  # packets that wait while the switch daemon is not scheduled


class Wires:
    def __init__(self, gateway: Gateway, near: Any, far: Any, supervisor: Supervisor) -> None:
        self.gateway, self._supervisor = gateway, supervisor
        delayed = any(uplink.delay for uplink in gateway.uplinks)
        self.delay_method = (
            "none" if not delayed else "netem" if kernel.has_netem() else "userspace"
        )
        self.wires = []
        for index, uplink in enumerate(gateway.uplinks):
            for direction, (a, b) in zip(DIRECTIONS, ((near, far), (far, near)), strict=True):
                wire = wire_between(
                    a, b, index, uplink, direction, netem=self.delay_method == "netem"
                )
                a.intfs[index + 1].switch_port = wire.source_port
                self.wires.append(wire)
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
        return self.ports + [tap for w in self.wires for tap in (w.delay_in, w.cutter) if tap]

    def start(self) -> None:
        """Once the bridges have made their ports."""
        delayed = [wire for wire in self.wires if wire.delay_in]
        uplinks, delays = self.gateway.uplinks, {}
        if self.delay_method == "netem":
            _ip([f"link add {w.delay_in} type veth peer name {w.last}" for w in delayed])
            self._supervisor.callback(_ip, [f"link del {w.delay_in}" for w in delayed])
        else:
            for wire in delayed:
                uplink = uplinks[wire.index]
                delays[kernel.open_tap(wire.last)] = f"{float(uplink.delay)},{float(uplink.jitter)}"
        cuts = {
            kernel.open_tap(w.cutter): str(uplinks[w.index].mtu) for w in self.wires if w.cutter
        }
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
        self._relay("the delay line", "delay_line", delays)
        self._relay("the fragmenter", "fragmenter", cuts)
        self.nftables.run(ruleset.ruleset(self.gateway, self.wires, self.local))

    def change_to(self, gateway: Gateway) -> None:
        """Make the links as they are in `gateway`. Nobody is told."""
        before, self.gateway = self.gateway, gateway
        holes, carriers, shapers = [], [], []
        for wire in self.wires:
            old, new = before.uplinks[wire.index], gateway.uplinks[wire.index]
            if old.state != new.state:
                holes += ruleset.new_fate(wire, new)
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

    def _relay(self, name: str, module: str, taps: dict[int, str]) -> None:
        """Hand taps, each with its settings, to a process that serves them."""
        if taps:
            words = [f"{tap},{settings}" for tap, settings in taps.items()]
            command = [*processes.python(f"{__package__}.{module}"), *words]
            self._supervisor.start(name, command, pass_fds=list(taps))
        for tap in taps:
            os.close(tap)


def _ip(lines: list[str]) -> None:
    processes.call(["ip", "-batch", "-"], stdin="\n".join(lines) + "\n")


def _silence(device: str) -> None:
    """Keep the kernel's own IPv6 chatter off the links. The setting goes with the device."""
    setting = Path(f"/proc/sys/net/ipv6/conf/{device}/disable_ipv6")
    if os.access(setting, os.W_OK):
        setting.write_text("1")
