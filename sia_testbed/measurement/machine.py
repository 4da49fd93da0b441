"""Whether this machine keeps up: its cores, the threads that packets depend on, and the switch.

Idle time alone misleads: one thread can be at its limit while the other core rests.
"""

import contextlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..boundary.recording import MachineLoad
from ..emulation.links.wiring import Wiring

_NANOSECONDS = 10**9


class DeviceCounters(NamedTuple):
    """Frames so far."""

    received: int
    sent: int
    dropped: int  # in place of being sent


def device_counters() -> dict[str, DeviceCounters]:
    rows = (line.split(":") for line in Path("/proc/self/net/dev").read_text().splitlines()[2:])
    columns = {name.strip(): numbers.split() for name, numbers in rows}
    return {
        name: DeviceCounters(*(int(own[n]) for n in (1, 9, 11))) for name, own in columns.items()
    }


class Sampler:
    def __init__(self, wiring: Wiring) -> None:
        self._local = wiring.local
        self._queues = set(wiring.queues) - set(wiring.local.values())
        self._samples: list[tuple[float, ...]] = []
        self._threads: list[dict[str, tuple[float, float]]] = []

    def behind(self) -> int:
        """Packets that the switch has not kept up with."""
        counters = device_counters()
        # What came up a cable and has not left its port is waiting there, or was dropped.
        behind = sum(counters[c].received - counters[p].sent for c, p in self._local.items())
        return behind + sum(counters[queue].dropped for queue in self._queues)

    def sample(self, time: float, late: float, threads: dict[str, int]) -> None:
        """`threads` are the ids of those whose time is to be read, by name."""
        self._samples.append((time, late, self.behind(), *_cores()))
        self._threads.append(_threads(threads))

    def load(self) -> MachineLoad:
        names = dict.fromkeys(name for sample in self._threads for name in sample)
        threads = {
            name: np.array([sample.get(name, (np.nan, np.nan)) for sample in self._threads])
            for name in names
        }
        time, late, behind, idle, stolen, total = np.array(self._samples).T
        return MachineLoad(time, late, behind, idle, stolen, total, threads)


def _cores() -> tuple[float, float, float]:
    """The seconds so far of those that we may use: idle, taken by a hypervisor, and in all."""
    ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
    tick = 1 / os.sysconf("SC_CLK_TCK")
    idle = stolen = total = 0.0
    for row in (row for row in rows if row[0] in ours):
        seconds = [int(ticks) * tick for ticks in row[1:9]]
        _, _, _, resting, waiting_for_disk, _, _, taken = seconds
        idle += resting + waiting_for_disk
        stolen += taken
        total += sum(seconds)
    return idle, stolen, total


def _threads(ids: dict[str, int]) -> dict[str, tuple[float, float]]:
    """The seconds for which each has run, and waited. A kernel without these gives none."""
    found = {}
    for name, number in ids.items():
        with contextlib.suppress(OSError):
            ran, waited, _ = Path(f"/proc/{number}/schedstat").read_text().split()
            found[name] = int(ran) / _NANOSECONDS, int(waited) / _NANOSECONDS
    return found
