"""Child processes: argument lists, deadlines, and no orphans."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .errors import LOG_FOLLOWS, NoAnswer

HANG_SECONDS = 3.0
# Generous, for emulated processors and cold disks; a process that dies is noticed at once.
START_SECONDS = 90


def search_path() -> str:
    """PATH, with the folders where Debian keeps tc, nft and the switch daemons."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])


def find(tool: str) -> str | None:
    return shutil.which(tool, path=search_path())


def call(command: Sequence[object], *, stdin: str = "", deadline: float = 30) -> str:
    """Run a command to its end and return its output; a failure carries its stderr."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=deadline,
            env={**os.environ, "PATH": search_path(), "LC_ALL": "C"},
        )
    except FileNotFoundError:
        raise NoAnswer(f"{words[0]} is not installed; run `sia-testbed doctor`") from None
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"{words[0]} hung: no answer in {deadline:g} s") from None
    if done.returncode:
        said = (done.stderr or done.stdout).strip()
        raise NoAnswer(f"`{' '.join(words)[:200]}` {ending(done.returncode)}: {said}")
    return done.stdout


@contextlib.contextmanager
def child(command: Sequence[object], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """A process that ends with the block, or with this process if that is killed first.

    It has a session of its own, so a Ctrl-C at the terminal reaches only us.
    """
    setpriv = find("setpriv")
    tied = [setpriv, "--pdeathsig", "KILL"] if setpriv else []
    options = {"stdin": subprocess.DEVNULL, "start_new_session": True, **options}
    process = subprocess.Popen([*tied, *map(str, command)], **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            signal_group(process, signal.SIGKILL)
        process.wait()


def signal_group(process: "subprocess.Popen[bytes]", number: int) -> None:
    """Signal a child that is still running, and its own children if it leads a group."""
    try:
        os.killpg(process.pid, number)
    except ProcessLookupError:
        process.send_signal(number)


def python(module: str) -> list[str]:
    """The command that runs a module with our import path, whatever the current folder holds."""
    path = [os.path.abspath(folder) for folder in sys.path]
    start = f"runpy.run_module({module!r}, run_name='__main__')"
    return [sys.executable, "-I", "-c", f"import runpy, sys; sys.path[:] = {path!a}; {start}"]


def ending(code: int) -> str:
    """How a process ended, in words."""
    if code < 0:
        return f"died ({signal.strsignal(-code) or -code})"
    return f"exited with status {code}"


def failure(name: str, what: str, log: str) -> NoAnswer:
    """The error for a tool that died or hung: its name, and the end of its log."""
    lines = log.strip().splitlines()[-15:]
    tail = "".join(f"\n    {line[:300]}" for line in lines) or " (empty)"
    return NoAnswer(f"{name} {what}{LOG_FOLLOWS}{tail}")


def status(pid: int) -> tuple[str, int]:
    """A process's state letter, and the clock ticks that it has computed for."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return fields[0], int(fields[11]) + int(fields[12])
    except (OSError, IndexError):
        return "X", 0


class Pulse:
    """Notices that a process which should be computing has stopped doing so."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._ticks = -1
        self._since = time.monotonic()

    def lost(self) -> bool:
        state, ticks = status(self._pid)
        # "R" waits for a core and "D" for the disk; "X" means that /proc cannot tell.
        if ticks != self._ticks or state in "RDX":
            self._ticks, self._since = ticks, time.monotonic()
        return time.monotonic() - self._since > HANG_SECONDS
