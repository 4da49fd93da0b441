"""What a planner that knew the real links at every moment would deliver and pay."""

import contextlib
import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway, Uplink
from ..errors import NoAnswer
from ..planning.live import LivePlanner
from ..planning.plan import Plan
from ..planning.planner import Planner
from . import totals
from .prediction import Readings, predict
from .rates import Span

_STEP_SECONDS, _MOST_STEPS = 1, 120
_TRACE_SECONDS, _TRACE_GAP = 0.1, 0.002  # for each of a trace's steps


class Best:
    def __init__(self, live: LivePlanner) -> None:
        self._planner = Planner(live.planner.options, shed=True)
        own = live.decisions[: 1 if live.adapt else None] if live.planner.policy == "sia" else []
        self._known = [(decision.gateway, decision.plan) for decision in own]

    def over(self, truth: Gateway, span: Span, readings: Readings) -> tuple[float, float] | None:
        """The Mbit/s and the cost; None if the solver had no time to tell."""
        steps = min(max(round((span[1] - span[0]) / _STEP_SECONDS), 1), _MOST_STEPS)
        edges = np.linspace(*span, steps + 1 if truth.traces else 2).tolist()
        found = []
        for moment in itertools.pairwise(edges):
            real = replace(
                truth, uplinks=tuple(_real(u, moment) for u in truth.uplinks), changes=()
            )
            if not (plan := self._plan(real, quick=bool(truth.traces))):
                return None
            prediction = predict(real, plan, readings)
            found.append(
                (prediction.delivered.sum(), totals.predicted_cost(real, plan, prediction))
            )
        mbit, cost = np.mean(found, axis=0).tolist()
        return mbit, cost

    def _plan(self, real: Gateway, *, quick: bool) -> Plan | None:
        if known := next((plan for gateway, plan in self._known if gateway == real), None):
            return known
        options = self._planner.options
        # In this process HiGHS is quicker than CBC, and there are many steps.
        hurried = replace(options, time_limit=_TRACE_SECONDS, gap=_TRACE_GAP, solver="highs")
        for each in (hurried, options) if quick else (options,):
            with contextlib.suppress(NoAnswer):
                self._known.append((real, replace(self._planner, options=each).plan(real)))
                return self._known[-1][1]
        return None


def real_mbit(uplink: Uplink, direction: str, span: Span) -> float:
    trace = uplink.trace(direction)
    rate = trace.mean(*span) if trace else float(uplink.capacity(direction))
    return rate * float(uplink.derate) * (uplink.state == "up")


def _real(uplink: Uplink, span: Span) -> Uplink:
    up, down = (
        max(Fraction(f"{trace.mean(*span):.4g}"), Fraction(1, 10**6))
        if (trace := uplink.trace(direction))
        else uplink.capacity(direction)
        for direction in DIRECTIONS
    )
    up, down = up * uplink.derate, down * uplink.derate
    return replace(uplink, up=up, down=down, derate=Fraction(1), up_trace=None, down_trace=None)
