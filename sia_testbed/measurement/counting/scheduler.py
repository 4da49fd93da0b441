"""What the kernel's scheduler says of the machine, and of the threads that packets depend on.

Idle time alone misleads: one thread can be at its limit while the other core rests.
"""

import contextlib
import os
from pathlib import Path

from ...boundary.recording import Cores, Thread

_NANOSECONDS = 10**9


def cores() -> Cores:
    """Those that we may use."""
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
    return Cores(idle, stolen, total)


def threads(ids: dict[str, int]) -> dict[str, Thread]:
    """By name. A kernel without these statistics gives none."""
    found = {}
    for name, number in ids.items():
        with contextlib.suppress(OSError):
            ran, waited, _ = Path(f"/proc/{number}/schedstat").read_text().split()
            found[name] = Thread(int(ran) / _NANOSECONDS, int(waited) / _NANOSECONDS)
    return found
