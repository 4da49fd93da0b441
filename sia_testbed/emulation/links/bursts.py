"""Loss in bursts: each packet read from a tap is written back, and marked if it is to be lost.

The wire's rules then drop it, as they do other random loss.

Arguments: the shared state's file, then DESCRIPTOR,WIRE,SECONDS for each tap.
"""

import math
import os
import random
import select
import sys
import time
from pathlib import Path

from .shared_state import FRAME_BYTES, SharedState

LOST_MAC = "02:00:00:00:51:0d"  # the mark: a destination that nothing has


class Bursts:
    """Gilbert and Elliott's model, in time: a link is good or bad, and loses all while it is bad.

    It leaves each state at a constant rate, so what it is now depends only on what it was when
    the last packet came.
    """

    def __init__(self, mean_seconds: float, draw: random.Random) -> None:
        self._mean_seconds, self._draw = mean_seconds, draw
        self._bad = False
        self._time = -math.inf

    def is_bad(self, now: float, loss: float) -> bool:
        """`loss` is the part of the time for which it is bad."""
        remembered = math.exp((self._time - now) / (self._mean_seconds * (1 - loss)))
        odds = loss + (self._bad - loss) * remembered
        self._bad, self._time = self._draw.random() < odds, now
        return self._bad


def main() -> None:
    shared, mark = SharedState(Path(sys.argv[1])), bytes.fromhex(LOST_MAC.replace(":", ""))
    wires, poller = {}, select.poll()
    for tap, wire, seconds in (word.split(",") for word in sys.argv[2:]):
        wires[int(tap)] = int(wire), Bursts(float(seconds), random.Random())
        poller.register(int(tap), select.POLLIN)
    while True:
        for ready, _ in poller.poll():
            (number, bursts), frame = wires[ready], os.read(ready, FRAME_BYTES)
            lost = bursts.is_bad(time.monotonic(), shared[number, "loss"])
            os.write(ready, mark + frame[len(mark) :] if lost else frame)


if __name__ == "__main__":
    main()
