"""The outside of a run's namespaces: starts the worker in them, and talks to it.

The worker is process 1 there, so when it ends the kernel ends all that it started and removes its
interfaces and files. It ends when its connection to us closes, which even SIGKILL does.
"""

import contextlib
import os
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import IO, Any

import cloudpickle

from .. import processes
from ..errors import NoAnswer, SiaError
from . import needs
from .messages import FromWorker, Job, ToWorker


class Sandbox:
    def __init__(
        self, connection: Connection, process: "subprocess.Popen[bytes]", log: IO[bytes]
    ) -> None:
        self._connection, self._process, self._log = connection, process, log

    def send(self, message: ToWorker) -> None:
        # cloudpickle carries the node classes that a topology file defines.
        with contextlib.suppress(OSError):  # `receive` will say why the worker is gone
            self._connection.send_bytes(cloudpickle.dumps(message))

    def receive(self, patience: float | None) -> list[FromWorker]:
        """All waiting messages, at least one. The worker's errors are raised here."""
        if not self._connection.poll(patience):
            raise self._failure(f"hung: no word from it in {patience:g} s")
        messages: list[Any] = []
        while not messages or self._connection.poll():
            try:
                messages.append(self._connection.recv())
            except (EOFError, OSError):
                if messages:
                    break
                raise self._failure(processes.ending(self._process.wait(10))) from None
            if isinstance(messages[-1], SiaError):
                raise messages[-1]
        return messages

    def waiting(self, seconds: float = 0) -> list[FromWorker]:
        """The same, but none if none comes in that time."""
        return self.receive(0) if self._connection.poll(seconds) else []

    def dismiss(self) -> None:
        """Let the namespaces start to vanish while we do other things."""
        self._connection.close()

    def _failure(self, what: str) -> NoAnswer:
        self._log.seek(0)
        return processes.failure("the emulation", what, self._log.read().decode(errors="replace"))


@contextlib.contextmanager
def sandbox(job: Job) -> Iterator[Sandbox]:
    ours, theirs = socket.socketpair()
    command = [*needs.unshare(), *processes.python("sia_testbed.worker"), theirs.fileno()]
    environment = {**os.environ, "PATH": processes.search_path()}
    with theirs, Connection(ours.detach()) as connection, tempfile.TemporaryFile() as log:
        streams: dict[str, Any] = {"stdout": log, "stderr": log}
        if job.task == "shell":
            streams = {"stdin": None, "start_new_session": False}
        with processes.child(
            command, pass_fds=[theirs.fileno()], env=environment, **streams
        ) as process:
            theirs.close()
            box = Sandbox(connection, process, log)
            try:
                box.send(job)
                yield box
            finally:
                box.dismiss()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(3)
