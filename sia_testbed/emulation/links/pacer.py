"""The shaper and queue of a wire that follows a trace: packets read from a tap are written back.

HTB cannot follow one. A packet sent at a rate near 0 leaves it a debt of up to a minute, which it
keeps when the rate rises.

Arguments: the shared state's file, then DESCRIPTOR,FILE for each tap. That file holds a pickled
`Paced`.
"""

import contextlib
import os
import pickle
import select
import sys
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path

from ...description.traces.profile import Profile
from .shared_state import FRAME_BYTES, SharedState

_GRAIN_SECONDS = 0.001  # the finest step of any trace
_IDLE_MILLISECONDS = 50  # for which it sleeps while no packet waits
_BATCH = 1024  # packets from one tap, after which the others get their turn
_CATCH_UP_SECONDS = 0.01  # of capacity that an idle wire keeps, as HTB's burst does
_OPENING_SECONDS = (0.1, 1)  # too short for a gap to look like a failure; and longer than most gaps


@dataclass(frozen=True)
class Paced:
    wire: int
    profile: Profile
    framing: int
    queue_bytes: float
    queue_packets: float


def _before_the_start(profile: Profile) -> Profile:
    """The trace's opening rate, held steady: a gap in it must not happen before its time."""
    return Profile(ends=(1,), rates=(max(profile.mean(0, end) for end in _OPENING_SECONDS),))


class Queue:
    def __init__(self, paced: Paced) -> None:
        self.paced = paced
        self.waiting = 0  # bytes
        self.packets: deque[bytes] = deque()
        self.profile = _before_the_start(paced.profile)
        self._credit = 0.0
        self._time: float | None = None

    def add(self, packet: bytes) -> None:
        size = len(packet) + self.paced.framing
        fits = self.waiting + size <= self.paced.queue_bytes
        if fits and len(self.packets) < self.paced.queue_packets:
            self.packets.append(packet)
            self.waiting += size

    def advance(self, now: float, derate: float) -> list[bytes]:
        """The packets that have left by a time of the trace."""
        profile, leaving = self.profile, []
        since = now if self._time is None or now < self._time else self._time
        self._time = now
        self._credit += (profile.carried(now) - profile.carried(since)) * 125_000 * derate
        while self.packets and (size := len(self.packets[0]) + self.paced.framing) <= self._credit:
            leaving.append(self.packets.popleft())
            self._credit -= size
            self.waiting -= size
        if not self.packets:
            kept = profile.mean(now - _CATCH_UP_SECONDS, now) * _CATCH_UP_SECONDS * 125_000 * derate
            self._credit = min(self._credit, kept)
        return leaving


def main() -> None:
    shared = SharedState(Path(sys.argv[1]))
    given = (argument.split(",", 1) for argument in sys.argv[2:])
    queues = {int(tap): Queue(pickle.loads(Path(file).read_bytes())) for tap, file in given}
    poller = select.poll()
    for tap in queues:
        os.set_blocking(tap, False)
        poller.register(tap, select.POLLIN)
        shared[queues[tap].paced.wire, "paced"] = 1
    while True:
        ready = {
            tap
            for tap, _ in poller.poll(
                0 if any(q.packets for q in queues.values()) else _IDLE_MILLISECONDS
            )
        }
        started = shared.started
        now = time.monotonic() - started
        for tap, queue in queues.items():
            if started:
                queue.profile = queue.paced.profile
            derate = shared[queue.paced.wire, "derate"]
            leaving = queue.advance(now, derate)
            with contextlib.suppress(BlockingIOError):
                for _ in range(_BATCH if tap in ready else 0):
                    queue.add(os.read(tap, FRAME_BYTES))
            for packet in (*leaving, *queue.advance(now, derate)):
                os.write(tap, packet)
        time.sleep(_GRAIN_SECONDS)


if __name__ == "__main__":
    main()
