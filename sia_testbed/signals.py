"""The signals that end a command, kept waiting until what was measured has been saved."""

import signal
import threading
import time
from types import FrameType
from typing import Any

# By name, since Windows has no SIGHUP. That is what a closed terminal or a lost SSH session sends.
ENDING = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]
# `timeout` and sudo may each pass one signal on twice, and a key may bounce.
_SAME_SIGNAL_SECONDS = 2


class Deferral:
    """From `begin` on, a signal is only noted, and takes its usual effect when the block ends.

    A second signal, some seconds later, takes effect at once.
    """

    def __init__(self) -> None:
        self._handlers: dict[signal.Signals, Any] = {}  # the usual ones
        self._received: signal.Signals | None = None
        self._since = 0.0

    @property
    def cause(self) -> str | None:
        """The signal that waits, in words."""
        if self._received == signal.SIGINT:
            return "Ctrl-C"
        return self._received.name if self._received else None

    def begin(self) -> None:
        if self._handlers or threading.current_thread() is not threading.main_thread():
            return  # only the main thread gets signals
        for number in ENDING:
            if (usual := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                self._handlers[number] = usual
                signal.signal(number, self._note)

    def __enter__(self) -> "Deferral":
        return self

    def __exit__(self, *_: object) -> None:
        for number, usual in self._handlers.items():
            signal.signal(number, usual)
        received, self._received = self._received, None
        if received:
            signal.raise_signal(received)

    def _note(self, number: int, _: FrameType | None) -> None:
        if not self._received:
            self._received, self._since = signal.Signals(number), time.monotonic()
        elif time.monotonic() - self._since > _SAME_SIGNAL_SECONDS:
            self.__exit__()
