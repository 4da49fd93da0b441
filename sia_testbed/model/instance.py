"""Instance files: the paper's matrices as JSON."""

import itertools
import json
import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ..description import limits
from ..description.units import Refused, name
from ..errors import BadInput, quoted, suggestion
from ..files import parse_json, read_text
from .numbers import Floats, Ints, Numbers
from .problem import Problem

REQUIRED = ("capacity", "demand", "unit_cost", "activation_cost")
OPTIONAL = ("overhead", "interfaces", "services", "resources")
_NOTES = ("name", "description", "comment", "source", "optimum")
_AXES = {"i": "interface", "j": "service", "k": "resource"}

Locate = Callable[[str, tuple[int, ...]], str]


def read_instance(path: Path) -> Problem:
    text = read_text(path, limits.JSON_MEGABYTES)
    return instance(
        parse_json(text, path), lambda key, index: f"{path}:{line_of(text, key, index)}"
    )


def instance(document: dict[str, Any], locate: Locate = lambda key, index: "instance") -> Problem:
    """The problem that a parsed instance file describes."""
    for key in document:
        if key not in (*REQUIRED, *OPTIONAL, *_NOTES):
            remedy = suggestion(key, REQUIRED + OPTIONAL)
            raise BadInput(f"{locate(key, ())}: unknown key {quoted(key)}; {remedy}")
    for key in REQUIRED:
        if key not in document:
            raise BadInput(f"{locate(key, ())}: {quoted(key)} is missing; add it")
    reader = _Reader(document, locate)
    capacity = Numbers.of(reader.matrix("capacity", "ik"))
    demand = reader.matrix("demand", "jk", whole=True).astype(np.int64)
    shape = (reader.sizes["i"], reader.sizes["j"], reader.sizes["k"])
    if np.prod(shape) > limits.CELLS:
        raise reader.refuse("demand", (), f"over {limits.CELLS:,} amounts to plan; split it")
    unit_cost = Numbers.of(reader.matrix("unit_cost", "ik", "ijk"))
    activation = Numbers.of(reader.matrix("activation_cost", "i", "ij"))
    overhead = Numbers.of(
        [0] if document.get("overhead") is None else reader.matrix("overhead", "ijk")
    )
    return Problem(
        interfaces=reader.names("i"),
        services=reader.names("j"),
        resources=reader.names("k"),
        capacity=capacity,
        demand=demand,
        terms=tuple((k, k) for k in range(shape[2])),
        usage=overhead.plus(Fraction(1)).spread(shape),
        unit_cost=(unit_cost[:, None] if unit_cost.approx.ndim == 2 else unit_cost).spread(shape),
        activation=(activation[:, None] if activation.approx.ndim == 1 else activation).spread(
            shape[:2]
        ),
        single=np.zeros(shape[1], dtype=bool),
        permitted=np.broadcast_to(True, shape),
    )


def allocation_of(document: dict[str, Any], problem: Problem, locate: Locate) -> Ints:
    """A user's own allocation, which must meet every demand exactly."""
    if "allocation" not in document:
        raise BadInput(f'{locate("allocation", ())}: "allocation" is missing; add it')
    reader = _Reader(document, locate)
    reader.sizes = dict(zip("ijk", problem.shape, strict=True))
    allocation = reader.matrix("allocation", "ijk", whole=True).astype(np.int64)
    for j, k in np.argwhere(allocation.sum(axis=0) != problem.demand).tolist():
        cause = (
            f"{quoted(problem.services[j])} demands {problem.demand[j, k]} of "
            f"{quoted(problem.resources[k])}, and gets {allocation[:, j, k].sum()}; make them equal"
        )
        raise reader.refuse("allocation", (int(allocation[:, j, k].argmax()), j, k), cause)
    return allocation


class _Reader:
    def __init__(self, document: dict[str, Any], locate: Locate) -> None:
        self.document = document
        self.locate = locate
        self.sizes: dict[str, int] = {}

    def refuse(self, key: str, index: tuple[int, ...], cause: str) -> BadInput:
        place = key + "".join(f"[{n}]" for n in index)
        return BadInput(f"{self.locate(key, index)}: {place}: {cause}")

    def matrix(self, key: str, *layouts: str, whole: bool = False) -> Floats:
        """A matrix, in whichever of `layouts` is as deep as the value."""
        depth, first = 0, self.document[key]
        while isinstance(first, list) and first:
            depth, first = depth + 1, first[0]
        axes = next((layout for layout in layouts if len(layout) == depth), layouts[0])
        if (found := self._at_once(key, axes, whole)) is None:
            self._check(key, self.document[key], axes, (), whole)
        return np.array(self.document[key], dtype=float) if found is None else found

    def _at_once(self, key: str, axes: str, whole: bool) -> Floats | None:
        """A sound matrix, quickly. `_check` finds the place of a fault."""
        entries, shape = [self.document[key]], list[int]()
        for axis in axes:
            self._check_length(key, entries[0], axis, (0,) * len(shape))
            if set(map(type, entries)) != {list} or len(set(map(len, entries))) > 1:
                return None
            shape.append(self.sizes[axis])
            entries = list(itertools.chain.from_iterable(entries))
        if not set(map(type, entries)) <= {int, float} or max(entries) > limits.NUMBER:
            return None
        try:
            found = np.array(entries, dtype=float).reshape(shape)
        except OverflowError:
            return None
        fits = (found >= 0) & (found <= (limits.DEMAND if whole else limits.NUMBER))
        return found if fits.all() and not (whole and (found % 1).any()) else None

    def _check(self, key: str, value: Any, axes: str, index: tuple[int, ...], whole: bool) -> None:
        self._check_length(key, value, axes[0], index)
        for n, entry in enumerate(value):
            if len(axes) > 1:
                self._check(key, entry, axes[1:], (*index, n), whole)
            elif type(entry) not in (int, float) or not 0 <= entry <= limits.NUMBER:
                cause = f"{json.dumps(entry)[:40]} is not a number from 0 to {limits.NUMBER:.0e}"
                raise self.refuse(key, (*index, n), f"{cause}; {_remedy(entry)}")
            elif whole and (entry % 1 or entry > limits.DEMAND):
                cause = f"{entry} is not a whole number up to {limits.DEMAND:,}; change the unit"
                raise self.refuse(key, (*index, n), cause)

    def _check_length(self, key: str, value: Any, axis: str, index: tuple[int, ...]) -> None:
        what = _AXES[axis]
        if not isinstance(value, list) or not value:
            raise self.refuse(key, index, f"expected a list; give one entry per {what}")
        size = self.sizes.setdefault(axis, len(value))
        if size > limits.INSTANCE[what]:
            cause = f"{size:,} {what}s, past the limit of {limits.INSTANCE[what]:,}; use fewer"
            raise self.refuse(key, index, cause)
        if len(value) != size:
            cause = f"{len(value)} entries, but there are {size} {what}s; give one per {what}"
            raise self.refuse(key, index, cause)

    def names(self, axis: str) -> tuple[str, ...]:
        key = f"{_AXES[axis]}s"
        given = self.document.get(key)
        if given is None:
            return tuple(f"{_AXES[axis]} {n}" for n in range(self.sizes[axis]))
        self._check_length(key, given, axis, ())
        names: dict[str, None] = {}
        for n, entry in enumerate(given):
            try:
                names[name(entry)] = None
            except Refused as error:
                raise self.refuse(key, (n,), str(error)) from None
            if len(names) <= n:
                raise self.refuse(key, (n,), f"{quoted(entry)} is used twice; rename one")
        return tuple(names)


def _remedy(entry: object) -> str:
    if isinstance(entry, str):
        return "write one, without quotes"
    if isinstance(entry, int | float) and entry > limits.NUMBER:
        return "give less; where you mean no limit, a large number does as well"
    return "give 0 or more" if isinstance(entry, int | float) and entry < 0 else "write one"


def line_of(text: str, key: str, index: tuple[int, ...]) -> int:
    """The line on which document[key][index...] starts."""
    found = re.search(re.escape(quoted(key)) + r"\s*:\s*", text)
    position = found.end() if found else 0
    separator, decoder = re.compile(r"\s*[\[,]\s*"), json.JSONDecoder()
    for n in index:
        for skipped in range(n + 1):
            if skipped:
                position = decoder.raw_decode(text, position)[1]
            if not (gap := separator.match(text, position)):
                break
            position = gap.end()
    return text.count("\n", 0, position) + 1
