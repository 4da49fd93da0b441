"""One `tc` that stays running: to start one for each change would take longer than a round."""

from __future__ import annotations

import os
import re
import shutil
import subprocess

_SENT = re.compile(r" Sent (\d+) bytes")
_BACKLOG = re.compile(r" backlog ([\d.]+)([KM]?)b")
_LAST_LINE = " ctokens: "
_UNITS = {"": 1, "K": 1 << 10, "M": 1 << 20}


class TcFailed(RuntimeError):
    """With what it said."""


class Tc:
    """It ends when the controller does, since its input then closes."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, device: str, lines: list[str]) -> tuple[int, int]:
        """Returns the bytes that the device's queues have sent, and those that wait in them."""
        if not self._process:
            program = shutil.which("tc", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            command = [program or "tc", "-statistics", "-batch", "-"]
            self._process = subprocess.Popen(command, stderr=subprocess.STDOUT, **pipes)  # type: ignore[call-overload]
        assert self._process and self._process.stdin and self._process.stdout
        # The root's totals come first. The class is asked for only to mark the answer's end.
        asking = [f"qdisc show dev {device}", f"class show dev {device} classid 1:1"]
        script = "\n".join([*lines, *asking, ""])
        self._process.stdin.write(script.encode())
        self._process.stdin.flush()
        said = ""
        while line := self._process.stdout.readline().decode(errors="replace"):
            said += line
            whole = _LAST_LINE in line
            if whole and (backlog := _BACKLOG.search(said)) and (sent := _SENT.search(said)):
                return int(sent[1]), int(float(backlog[1]) * _UNITS[backlog[2]])
        self._process.wait()
        self._process = None
        raise TcFailed(f"tc could not set the queues of {device}: {said.strip()}")
