"""Numbers that the worker shares with the processes that delay and pace the wires."""

import mmap
from pathlib import Path

_PER_WIRE = ("delay", "jitter", "derate", "loss", "paced")
_MOST_WIRES = 64  # two for each uplink that a gateway may have
FRAME_BYTES = 2048  # that such a process reads at once: more than any host sends in a frame


class SharedState:
    """Read and written as `shared[wire number, name]`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("a+b") as file:
            file.truncate(8 * (1 + _MOST_WIRES * len(_PER_WIRE)))
            self._values = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")

    @property
    def started(self) -> float:
        """When the traces began, on the monotonic clock; 0 until then."""
        return self._values[0]

    @started.setter
    def started(self, time: float) -> None:
        self._values[0] = time

    def __getitem__(self, place: tuple[int, str]) -> float:
        return self._values[1 + place[0] * len(_PER_WIRE) + _PER_WIRE.index(place[1])]

    def __setitem__(self, place: tuple[int, str], value: float) -> None:
        self._values[1 + place[0] * len(_PER_WIRE) + _PER_WIRE.index(place[1])] = value
