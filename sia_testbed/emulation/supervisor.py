"""The long-lived processes of an emulation. If one dies or hangs, the run ends with its log."""

import contextlib
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import processes
from ..errors import NoAnswer
from ..processes import START_SECONDS

_CHECK_SECONDS = 0.25  # each look reads /proc for every process, and there may be hundreds
_WAIT_SECONDS = 0.005  # between two looks at a condition: start-up has a dozen such waits
_NICENESS = 10  # leaves a process a tenth of the switch's weight


@dataclass(eq=False)
class Process:
    name: str
    popen: "subprocess.Popen[bytes]"
    log: Path
    watched: bool  # false for a user's program, whose end is for the judge
    dismissed: bool = False  # we asked it to end

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def dismiss(self, signal: int) -> None:
        if self.popen.poll() is None:
            self.dismissed = True
            processes.signal_group(self.popen, signal)


class Supervisor(contextlib.ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._processes: list[Process] = []
        self._checked = 0.0

    def start(
        self,
        name: str,
        command: Sequence[object],
        *,
        watched: bool = True,
        yielding: bool = False,
        **options: Any,
    ) -> Process:
        """A `yielding` process gives way to the switch, which would starve among its threads."""
        if yielding:
            # A session of its own would get it a scheduling group of its own, and undo the nice.
            options |= {"start_new_session": False, "preexec_fn": _give_way}
        log = self.folder / f"{len(self._processes)}.log"
        with log.open("ab") as output:
            popen = self.enter_context(
                processes.child(command, stdout=output, stderr=output, **options)
            )
        self._processes.append(Process(name, popen, log, watched))
        return self._processes[-1]

    def check(self, *, at_once: bool = False) -> None:
        """Raise if a process has failed. Unless `at_once`, it looks only now and then."""
        now = time.monotonic()
        if now - self._checked < _CHECK_SECONDS and not at_once:
            return
        self._checked = now
        for process in self._processes:
            if process.dismissed or not process.watched:
                continue
            if (code := process.popen.poll()) is not None:
                raise self.failure(process.name, processes.ending(code))
            # However soon it may go on, what is measured meanwhile says nothing of the gateway.
            if processes.status(process.popen.pid)[0] == "T":
                raise self.failure(process.name, "hung (it is stopped)")

    def ids(self, *names: str) -> dict[str, int]:
        return {p.name: p.popen.pid for p in self._processes if p.name in names}

    def failure(self, name: str, what: str) -> NoAnswer:
        """The error for a process, with its log if it is ours."""
        own = [process for process in self._processes if process.name == name]
        return processes.failure(name, what, "".join(process.output() for process in own))

    def wait(
        self, ready: Callable[[], object], name: str, what: str, seconds: float = START_SECONDS
    ) -> None:
        """Wait until the process of that name has done `what`."""
        deadline = time.monotonic() + seconds
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise self.failure(name, f"did not {what} within {seconds:g} s")
            time.sleep(_WAIT_SECONDS)


def _give_way() -> None:
    os.setpgrp()
    os.nice(_NICENESS)


def listening(pid: object, protocol: str) -> set[int]:
    """The ports on which something waits, in the network namespace of a process."""
    ports = set()
    for table in (Path(f"/proc/{pid}/net/{protocol}{version}") for version in ("", "6")):
        rows = map(str.split, table.read_text().splitlines()[1:] if table.exists() else ())
        ports |= {int(row[1][-4:], 16) for row in rows if row[3] == "0A" or protocol != "tcp"}
    return ports
