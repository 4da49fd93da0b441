"""The planner's side of an emulation: it hears the gateway's news, and sends new plans."""

from collections.abc import Callable
from dataclasses import replace

from ..description.gateway import Change
from ..errors import SiaError
from ..planning.live.events import Event
from ..planning.live.live_planner import LivePlanner
from ..processes import START_SECONDS
from ..signals import Deferral
from .messages import Ending, FromWorker, News, Progress, Steer, Stop
from .recording import Recording
from .sandbox import Sandbox

_SILENCE_SECONDS = 15  # the worker reports its progress at least every 3 s
_SOLVING_LOOK_SECONDS = 0.02  # between looks at a solve in the background: its engines' own pace


class LivePlanning:
    def __init__(self, box: Sandbox, live: LivePlanner) -> None:
        self._box, self._live = box, live
        self._timeout: float | None = None  # for the worker's next message
        self._unread: list[FromWorker] = []  # what came while the solver worked
        self.error: SiaError | None = None  # of the planner, during a measurement

    def serve(self) -> None:
        """Until the user leaves the prompt."""
        try:
            while not _ending(messages := self._receive()):
                self._replan(messages)
        finally:
            self._live.stop_solving()

    def measure(self, progress: Callable[[float], None], signals: Deferral) -> Recording:
        """A signal or an error of the planner stops the measurement, which is still returned."""
        self._timeout, stopping = 2 * START_SECONDS, False
        try:
            while True:
                messages = self._receive()
                for message in messages:
                    if isinstance(message, Progress):
                        signals.begin()
                        progress(message.seconds / message.duration)
                        self._timeout = _SILENCE_SECONDS
                if not stopping:
                    try:
                        self._replan(messages)
                    except SiaError as error:
                        self.error = error
                if isinstance(ending := _ending(messages), Recording):
                    return replace(ending, stopped=str(self.error)) if self.error else ending
                if not stopping and (cause := self.error or signals.cause):
                    self._live.stop_solving()
                    self._box.send(Stop(str(cause)))
                    stopping = True
        except SiaError as error:
            raise self.error or error from None
        finally:
            self._live.stop_solving()

    def _receive(self) -> list[FromWorker]:
        if self._unread:
            messages, self._unread = self._unread, []
            return messages
        if self._live.still_solving:
            return self._box.waiting(_SOLVING_LOOK_SECONDS)
        return self._box.receive(self._timeout)

    def _replan(self, messages: list[FromWorker]) -> None:
        if self._live.learn(_news(messages)):
            self._unread = [] if _ending(messages) else self._box.waiting()
            if not self._live.withdraw(_news(self._unread)):
                self._box.send(Steer(self._live.orders()))


def _ending(messages: list[FromWorker]) -> Ending | None:
    return next((message for message in messages if isinstance(message, Ending)), None)


def _news(messages: list[FromWorker]) -> list[Change | Event]:
    return [item for news in messages if isinstance(news, News) for item in news.items]
