"""A new plan that ran out of time is solved for again, while the gateway runs on it."""

from concurrent.futures import ThreadPoolExecutor

from ...description.gateway import Gateway
from ...errors import NoAnswer
from ...model.numbers import Mask
from ...solver.clock import Clock
from ..plan import Plan
from ..planner import Planner
from .merit import MARGIN, Scales


def was_hurried(plan: Plan, planner: Planner) -> bool:
    """Whether its bound leaves room for a clearly better one. Only SIA's plans have a bound."""
    return planner.policy == "sia" and plan.gap > max(MARGIN, planner.options.gap)


class SecondTry:
    """It solves in a thread, so that the news of a failure need not wait for it."""

    def __init__(
        self, planner: Planner, gateway: Gateway, hurried: Plan, avoid: Mask, seconds: float
    ) -> None:
        self._gateway, self._hurried, self._clock = gateway, hurried, Clock(seconds)
        self._thread = ThreadPoolExecutor(1)
        self._solving = self._thread.submit(planner.plan, gateway, hurried, self._clock, avoid)

    @property
    def done(self) -> bool:
        return self._solving.done()

    def better_plan(self) -> Plan | None:
        """Once it is done. None unless the gain is worth moving flows for."""
        self._thread.shutdown()
        try:
            plan = self._solving.result()
        except NoAnswer:
            return None
        gain = Scales(self._gateway).shortcoming(self._hurried.allocation, plan.allocation)
        return plan if gain else None

    def give_up(self) -> None:
        """Returns when its engine has stopped, which the next solve then has to itself."""
        self._clock.interrupt()
        self._thread.shutdown()
