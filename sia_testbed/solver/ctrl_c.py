"""Ctrl-C as the end of the time limit, for a command that must still print its plan.

A KeyboardInterrupt cannot be caught reliably. It strikes between any two lines, and inside an
import, a lock or a finalizer Python turns it into another error, or drops it. So none is raised:
the signal only sets a flag, which every `Clock` reads.
"""

import atexit
import signal
import threading

_pressed = False


def pressed() -> bool:
    return _pressed


def defer() -> None:
    """From now until the process exits. A process that ignores Ctrl-C goes on ignoring it."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if in_main_thread and signal.getsignal(signal.SIGINT) not in (signal.SIG_IGN, _note):
        signal.signal(signal.SIGINT, _note)
        # Python takes its handlers down as it exits, and the signal would then kill it.
        atexit.register(signal.signal, signal.SIGINT, signal.SIG_IGN)


def _note(*_: object) -> None:
    global _pressed
    _pressed = True
