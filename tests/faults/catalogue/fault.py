"""A fault, and the groups of runs in which one may apply."""

import os
import shutil
from dataclasses import dataclass

from tests.faults.runs import RUNS
from tests.helpers import ROOT

SHAPED = ("queues", "queues, linux", "queues, overloaded", "quota")
SUBFLOWS = tuple(kind for kind in RUNS if "multipath" in kind)
EVERY = (
    *("steady", "changes", "traces", "adapt", "adapt, traces", "adapt, changes"),
    *("programs", "lossy tcp", "sparse", "linux"),
)
OPENFLOW = tuple(kind for kind in EVERY if kind != "linux")
ADAPTING = ("adapt", "adapt, traces")
STATIC = tuple(kind for kind in EVERY if "adapt" not in kind)
REPLANNING = ("changes", "programs", "lossy tcp", "sparse")
OUTAGES = (*REPLANNING, "adapt, changes")
BLACKHOLES = tuple(kind for kind in (*OUTAGES, "one way") if kind != "sparse")
SHEDDING = ("changes", "programs", "sparse", "linux")


@dataclass(frozen=True)
class Fault:
    name: str
    check: str
    runs: tuple[str, ...]
    file: str
    sound: str  # text that stands once in the file
    broken: str
    besides: tuple[tuple[str, str, str], ...] = ()  # further edits, each as the three above

    @property
    def part(self):
        if set(self.runs) <= set(SUBFLOWS):
            return "multipath"
        parts = {"planning": "planner", "export": "exported router", "emulation": "links"}
        parts |= {"description": "planner", "measurement": "source"}
        return parts.get(self.file.split("/")[1], "controller")

    def inject(self, folder):
        return inject(folder, (self.file, self.sound, self.broken), *self.besides)


def inject(folder, *edits):
    """Copies the code into a folder with each edit, which is a file, a text that stands once in it,
    and what to put there. Returns the environment that runs it."""
    for package in ("sia_testbed", "controller"):
        shutil.copytree(ROOT / package, folder / package)
    for file, old, new in edits:
        text = (folder / file).read_text()
        assert text.count(old) == 1, f"{file} has changed under {old!r}"
        (folder / file).write_text(text.replace(old, new))
    (folder / "controller").rename(folder / "sia_testbed_controller")
    return {**os.environ, "PYTHONPATH": str(folder)}
