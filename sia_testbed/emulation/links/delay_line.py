"""Delay and jitter for kernels without netem: packets read from a tap are written back late.

Arguments: the shared state's file, then DESCRIPTOR,WIRE for each tap.
"""

import contextlib
import os
import random
import select
import sys
import time
from collections import deque
from pathlib import Path

from .shared_state import FRAME_BYTES, SharedState

_GRAIN_SECONDS = 0.000_5  # waking for every packet would cost a core
_BATCH = 256  # packets from one tap, after which the others get their turn


def main() -> None:
    shared = SharedState(Path(sys.argv[1]))
    lines = {int(tap): int(wire) for tap, wire in (word.split(",") for word in sys.argv[2:])}
    held: dict[int, deque[tuple[float, bytes]]] = {tap: deque() for tap in lines}
    vary = random.Random(0).uniform
    poller = select.poll()
    for tap in lines:
        os.set_blocking(tap, False)
        poller.register(tap, select.POLLIN)
    while True:
        due = [queue[0][0] for queue in held.values() if queue]
        wait = max(min(due) - time.monotonic(), 0) * 1000 if due else None
        ready = poller.poll(wait)
        now = time.monotonic()
        for tap, _ in ready:
            delay, jitter = shared[lines[tap], "delay"], shared[lines[tap], "jitter"]
            with contextlib.suppress(BlockingIOError):
                for _ in range(_BATCH):
                    # Up to a grain passes unseen on the way in, and again on the way out.
                    leaves = now + delay + vary(-jitter, jitter) - _GRAIN_SECONDS
                    held[tap].append((leaves, os.read(tap, FRAME_BYTES)))
        for tap, queue in held.items():
            while queue and queue[0][0] <= now:
                os.write(tap, queue.popleft()[1])
        time.sleep(_GRAIN_SECONDS)


if __name__ == "__main__":
    main()
