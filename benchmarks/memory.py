"""What a long run takes: memory, the time to judge it, and the size of its recording.

    python benchmarks/memory.py [FILE] [--duration SECONDS]

Without a file it runs 20 Mbit/s. The baseline is that, for ten seconds.
"""

import argparse
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from emulation import COMMAND, heading, row

_BASELINE_SECONDS = 10
_TWENTY_MBIT = """
from sia_testbed import GatewayTopo


class Long(GatewayTopo):
    def build(self):
        self.addUplink("a", bw=15, cost=1, delay="10ms", loss=0.5)
        self.addUplink("b", bw=15, cost=2, delay="20ms")
        self.addService("video", up=16, flows=8)
        self.addService("files", down=4, flows=2, protocol="tcp", links="b")
        self.addService("alarm", up=0.02, flows=1, packet=100)
"""


def megabytes(pid: int) -> float:
    """Of a process and all below it. A page that they share counts once, in parts."""
    folder = Path("/proc", str(pid))
    try:
        lines = (folder / "smaps_rollup").read_text().splitlines()
        children = [n for f in folder.glob("task/*/children") for n in f.read_text().split()]
    except OSError:  # it has just ended
        return 0
    own = sum(int(line.split()[1]) for line in lines if line.startswith("Pss:")) * 1024 / 1e6
    return own + sum(megabytes(int(child)) for child in children)


def measure(path: Path, seconds: float, out: Path) -> None:
    words = [COMMAND, "run", path, "--duration", str(seconds), "--out", out]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(["timeout", "-s", "KILL", str(seconds + 500), *words], **pipes) as run:
        lines: list[tuple[float, str]] = []
        reader = threading.Thread(
            target=lambda: [lines.append((time.monotonic(), line)) for line in run.stdout]
        )
        reader.start()
        peak = 0.0
        while run.poll() is None:
            peak = max(peak, megabytes(run.pid))
            time.sleep(0.25)
        reader.join()
    # From the end of the traffic until the report is written.
    judging = lines[-1][0] - next(when for when, line in lines if line.startswith("judging"))
    size = (out / "recording.npz").stat().st_size / 1e6
    row(seconds, run.returncode, f"{peak:.0f}", f"{judging:.1f}", f"{size:.1f}", len(lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--duration", type=float, default=600)
    given = parser.parse_args()
    heading("seconds", "exit code", "peak MB", "judging, s", "recording, MB", "lines printed")
    with tempfile.TemporaryDirectory() as name:
        (usual := Path(name, "long.py")).write_text(_TWENTY_MBIT)
        measure(usual, _BASELINE_SECONDS, Path(name, "baseline"))
        measure(given.file or usual, given.duration, Path(name, "long"))
