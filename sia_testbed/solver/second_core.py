"""Runs a second method beside the first. They share one `Search`, and so plans and bounds."""

import contextlib
import math
from collections.abc import Callable, Iterator
from concurrent import futures

from .clock import POLL_SECONDS
from .search import Search


class SecondCore:
    def __init__(self, running: "futures.Future[None]") -> None:
        self._running = running

    def wait(self, until: Callable[[], bool] = lambda: False) -> None:
        """For the method's end, unless the condition holds sooner."""
        while not (self._running.done() or until()):
            futures.wait([self._running], POLL_SECONDS)


@contextlib.contextmanager
def beside(search: Search, method: Callable[[], None]) -> Iterator[SecondCore]:
    """`method` runs in a thread, so it should leave its work to an engine. Whichever of the two
    settles the search ends the other's time. So does leaving the block, or a failure.

    For that, `search.clock` is another clock within the block: read it there, and not before.
    """
    whole = search.clock
    search.clock = search.shared = shared = whole.part(math.inf)

    def run() -> None:
        try:
            method()
        except Exception:
            shared.end()
            raise
        if search.settled:
            shared.end()

    try:
        with futures.ThreadPoolExecutor(1) as thread:
            try:
                running = thread.submit(run)
                yield SecondCore(running)
            finally:
                shared.end()
        running.result()
    finally:
        search.clock, search.shared = whole, None
