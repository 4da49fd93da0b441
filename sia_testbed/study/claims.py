"""The qualitative claims of the paper's section IV, each as a check on the means."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..model.numbers import Floats
from .parameters import ACTIVATIONS, DEMANDS

Curve = Callable[[str, str], Floats]  # by demand and activation, over the numbers of services
_PAPERS_SERVICES = list(range(3, 11))
_CLOSE = 0.25


def check(summary: list[dict[str, Any]]) -> list[dict[str, str]]:
    def curves(measure: str) -> Curve:
        return lambda *key: np.array(
            [r[f"{measure}_mean"] for r in summary if (r["demand"], r["activation"]) == key]
        )

    services = sorted({row["services"] for row in summary})
    found = list(_general(curves("cost"), curves("splits")))
    if services == _PAPERS_SERVICES:
        found += _about_six(curves("cost"), curves("splits"))
    return [
        {
            "result": "reproduced" if holds else "not reproduced",
            "claim": claim,
            "evidence": evidence,
        }
        for claim, holds, evidence in found
    ]


def _span(values: Floats) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"


def _general(cost: Curve, splits: Curve) -> Iterator[tuple[str, bool, str]]:
    def ratio(one: Floats, other: Floats) -> Floats:
        return one / np.maximum(other, 1e-12)

    low, mixed, high = (cost("random", activation) for activation in ACTIVATIONS)
    yield (
        "The higher the activation cost, the higher the total cost",
        bool((low < mixed).all() and (mixed < high).all()),
        f"random demands: high over low activation is {_span(ratio(high, low))}",
    )
    against = ratio(high, cost("high", "low"))
    yield (
        "Random demands at high activation cost more than high demands at low activation",
        bool((against > 1).all()),
        f"their ratio is {_span(against)}",
    )
    against = ratio(mixed, cost("high", "low"))
    yield (
        "Random demands at mixed activation cost about as much as high demands (within 25%)",
        bool((abs(against - 1) <= _CLOSE).all()),
        f"their ratio is {_span(against)}",
    )
    for activation in ("mixed", "high"):
        yield (
            f"Random demands at {activation} activation split at most once on average",
            bool((splits("random", activation) <= 1).all()),
            f"{_span(splits('random', activation))} splits",
        )
    for demand, activation in (("high", "mixed"), ("random", "high")):
        more = splits(demand, "low") - splits("random", activation)
        yield (
            f"{demand.title()} demands at low activation split more "
            f"than random ones at {activation}",
            bool((more > 0).all()),
            f"{_span(more)} more splits",
        )
    others = [
        splits(*key) for key in itertools.product(DEMANDS, ACTIVATIONS) if key != ("low", "low")
    ]
    lead = splits("low", "low") - np.max(others, axis=0)
    yield (
        "Low demands split more than any other case",
        bool((lead > 0).all()),
        f"their lead is {_span(lead)} splits, and a tie at {(lead == 0).sum()} of {len(lead)} "
        f"sizes",
    )
    curve = splits("low", "low")
    yield (
        "Low demands split more as their number grows",
        bool((np.diff(curve) >= 0).all() and curve[-1] > curve[0]),
        f"from {curve[0]:g} to {curve[-1]:g} splits",
    )


def _about_six(cost: Curve, splits: Curve) -> Iterator[tuple[str, bool, str]]:
    six = _PAPERS_SERVICES.index(6)
    (cost_before, cost_after), (splits_before, splits_after) = (
        (steps[:six].mean(), steps[six:].mean())
        for steps in (np.diff(curve("random", "low")) for curve in (cost, splits))
    )
    yield (
        "From six random services at low activation, cost climbs faster as splitting slows",
        bool(cost_after > cost_before and splits_after < splits_before),
        f"a service adds {cost_before:.1f} then {cost_after:.1f} cost, "
        f"and {splits_before:.2f} then {splits_after:.2f} splits",
    )
    curve = splits("high", "low")
    yield (
        "High demands split less past six services, and more again at nine and ten",
        bool(curve[six + 1] < curve[six] and curve[-2:].min() > curve[six + 2]),
        "splits from six services on: " + ", ".join(f"{n:g}" for n in curve[six:]),
    )
