"""The study's parameters, and the runs that they make. The paper publishes none: these are ours."""

import random
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..description import limits
from ..errors import BadInput, quoted, suggestion
from ..files import parse_json, read_text
from ..model.instance import instance, line_of

Parameters = dict[str, Any]
FORMAT = 1
DEMANDS = ("low", "high", "random")
ACTIVATIONS = ("low", "mixed", "high")
CLASSES = ("low", "medium", "high")

# Each interface is cheapest for one resource, so splitting pays unless activation is dear, and ten
# high-demand services fill 80 to 90% of the capacity.
DEFAULTS: Parameters = {
    "format": FORMAT,
    "capacity": [[40, 60, 50], [70, 50, 60], [90, 90, 90]],
    "unit_cost": [[1, 4, 3], [4, 1, 5], [6, 6, 2]],
    "demand": {"low": [3, 4, 3], "medium": [9, 10, 8], "high": [18, 16, 17]},
    "activation_cost": {"low": [2, 2, 2], "mixed": [2, 40, 120], "high": [120, 120, 120]},
    "services": list(range(3, 11)),
    "runs": 1000,
    "seed": 1,
}
_RANGES = {"format": (1, FORMAT), "runs": (1, 100_000), "seed": (0, 2**63), "services": (1, 100)}


class Case(NamedTuple):
    """A problem. Runs that draw the same number of each class are the same case."""

    activation: str
    low: int
    medium: int
    high: int


class Run(NamedTuple):
    demand: str
    services: int
    number: int
    case: Case


def runs(parameters: Parameters) -> Iterator[Run]:
    for demand in DEMANDS:
        for services in parameters["services"]:
            for number in range(parameters["runs"] if demand == "random" else 1):
                drawn = [demand] * services
                if demand == "random":
                    drawn = random.Random(f"{parameters['seed']}/{services}/{number}").choices(
                        CLASSES, k=services
                    )
                counts = Counter(drawn)
                for activation in ACTIVATIONS:
                    yield Run(
                        demand, services, number, Case(activation, *(counts[c] for c in CLASSES))
                    )


def instance_of(parameters: Parameters, case: Case) -> dict[str, Any]:
    return {
        "capacity": parameters["capacity"],
        "unit_cost": parameters["unit_cost"],
        "activation_cost": parameters["activation_cost"][case.activation],
        "demand": [parameters["demand"][c] for c in CLASSES for _ in range(getattr(case, c))],
    }


def read_parameters(path: Path | None, overrides: Parameters) -> Parameters:
    """The defaults, under a file's keys, under `overrides`."""
    text = read_text(path, limits.TOPOLOGY_MEGABYTES) if path else ""
    parameters = {**DEFAULTS, **(parse_json(text, path) if path else {}), **overrides}

    def where(key: str, index: tuple[int, ...] = ()) -> str:
        return f"{path}:{line_of(text, key, index)}" if path and key not in overrides else "study"

    for key, value in parameters.items():
        if key not in DEFAULTS:
            raise BadInput(f"{where(key)}: unknown key {quoted(key)}; {suggestion(key, DEFAULTS)}")
        if isinstance(DEFAULTS[key], dict) and not (
            isinstance(value, dict) and set(value) == set(DEFAULTS[key])
        ):
            raise BadInput(
                f"{where(key)}: {key}: give exactly {', '.join(map(quoted, DEFAULTS[key]))}"
            )
        if key in _RANGES:
            least, most = _RANGES[key]
            values = value if key == "services" else [value]
            if not (
                isinstance(values, list)
                and values
                and all(type(n) is int and least <= n <= most for n in values)
            ):
                what = "a list of whole numbers" if key == "services" else "a whole number"
                raise BadInput(
                    f"{where(key)}: {key}: out of range; give {what}, {least} to {most:,}"
                )
    parameters["services"] = sorted(set(parameters["services"]))
    for activation in ACTIVATIONS:
        problem = instance(instance_of(parameters, Case(activation, 1, 1, 1)), where)
        if problem.unit_cost.approx.strides[1] or problem.activation.approx.strides[1]:
            raise BadInput(
                f"{where('unit_cost')}: costs by service make no study; give them by interface"
            )
    return parameters
