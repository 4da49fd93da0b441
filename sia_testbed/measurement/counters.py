"""Packet counters in the kernel, at the ends of the links.

The switch's own rule counters would not do: they lag by up to half a second, and count packets
that the link then drops.
"""

import os
import re
import time
from pathlib import Path

from ..boundary.recording import Counter, Sample, Stage
from ..description.gateway import DIRECTIONS
from ..emulation.wires import TABLE, Wires
from ..planning.addresses import SERVICE_ADDRESSES, service_address

_KINDS = ("bare", "udp", "tcp")
_ELEMENT = re.compile(r'"([^"]+)" \. ([\d.]+) \. 0x(\w+) counter packets (\d+) bytes (\d+)')
_QUICK_READ_SECONDS = 0.02

# The mark holds the direction and kind. TCP with other options than timestamps, and at most 80
# bytes long, is a handshake or a selective acknowledgement.
_RULES = f"""
table {TABLE} {{
    flags owner
    set counts {{ type ifname . ipv4_addr . mark; flags dynamic; size 1000000; }}
    chain classify {{
        meta mark set 0
        meta l4proto udp meta mark set 1
        meta l4proto tcp ip length > 80 meta mark set 2 return
        tcp doff 8 ip length > 52 meta mark set 2
    }}
    chain tally {{
        ip daddr {SERVICE_ADDRESSES} jump classify
        ip daddr {SERVICE_ADDRESSES} update @counts {{ iifname . ip daddr . meta mark counter }}
        ip saddr {SERVICE_ADDRESSES} jump classify
        ip saddr {SERVICE_ADDRESSES} meta mark set meta mark | 4 \
            update @counts {{ iifname . ip saddr . meta mark counter }}
    }}
}}
"""


class Counters:
    def __init__(self, wires: Wires) -> None:
        self._nftables, self._local = wires.nftables, wires.local
        self._queues = set(wires.queues) - set(wires.local.values())
        self._services = {service_address(j): j for j in range(len(wires.gateway.services))}
        self._places: dict[str, tuple[Stage, int | None]] = dict.fromkeys(
            wires.local, ("sent", None)
        )
        for wire in wires.wires:
            self._places[wire.source_port] = "offered", wire.index
            self._places[wire.last] = "delivered", wire.index
        self._nftables.run(_RULES)

    def sample(self, started: float, late: float = 0) -> Sample:
        for _ in range(3):  # a read that was held up has no one time
            before = time.monotonic()
            listing = self._nftables.run(f"list set {TABLE} counts")
            if (after := time.monotonic()) - before < _QUICK_READ_SECONDS:
                break
        counts: dict[Counter, tuple[int, int]] = {}
        for device, address, mark, packets, size in _ELEMENT.findall(listing):
            if address in self._services:
                down, kind = divmod(int(mark, 16), 4)
                key = Counter(
                    *self._places[device], self._services[address], DIRECTIONS[down], _KINDS[kind]
                )
                known = counts.get(key, (0, 0))
                counts[key] = known[0] + int(packets), known[1] + int(size)
        return Sample((before + after) / 2 - started, counts, self.behind(), _cpu(), late)

    def behind(self) -> int:
        """Packets that the switch has not kept up with."""
        rows = (line.split(":") for line in Path("/proc/self/net/dev").read_text().splitlines()[2:])
        columns = {name.strip(): numbers.split() for name, numbers in rows}
        # What came up a cable and has not left its port is waiting there, or was dropped.
        behind = sum(int(columns[c][1]) - int(columns[p][9]) for c, p in self._local.items())
        return behind + sum(int(columns[queue][11]) for queue in self._queues)


def _cpu() -> tuple[int, int]:
    """Idle ticks and all ticks, of the cores that we may use."""
    ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
    cores = [[int(ticks) for ticks in row[1:9]] for row in rows if row[0] in ours]
    return sum(core[3] + core[4] for core in cores), sum(map(sum, cores))
