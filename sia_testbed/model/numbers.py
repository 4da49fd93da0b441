"""Arrays of exact numbers."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Numbers:
    """An array of fractions, held as indices into a table of the distinct ones.

    Solvers read `approx`; the exact check works on the table, which stays small.
    """

    codes: Ints
    table: tuple[Fraction, ...]

    @classmethod
    def of(cls, values: ArrayLike) -> "Numbers":
        """From fractions or plain numbers. A float means the decimal that it prints as."""
        array = np.asarray(values)
        distinct, codes = np.unique(array, return_inverse=True)
        table = tuple(Fraction(str(value)) for value in distinct.tolist())
        return cls(codes.reshape(array.shape).astype(np.int64), table)

    @cached_property
    def approx(self) -> Floats:
        return np.array([float(value) for value in self.table])[self.codes]

    def __getitem__(self, index: Any) -> "Numbers":
        return Numbers(np.asarray(self.codes[index]), self.table)

    def at(self, *index: int) -> Fraction:
        return self.table[self.codes[index]]

    def spread(self, shape: tuple[int, ...]) -> "Numbers":
        return Numbers(np.broadcast_to(self.codes, shape), self.table)

    def map(self, change: Callable[[Fraction], Fraction]) -> "Numbers":
        return Numbers(self.codes, tuple(change(value) for value in self.table))

    def replaced(self, index: tuple[int, ...], value: Fraction) -> "Numbers":
        codes = self.codes.copy()
        codes[index] = len(self.table)
        return Numbers(codes, (*self.table, value))

    def distinct(self) -> list[Fraction]:
        return [self.table[code] for code in np.flatnonzero(np.bincount(self.codes.ravel()))]

    def dot(self, counts: Ints) -> Fraction:
        """The exact sum of each number times its count."""
        used = counts != 0
        totals = np.zeros(len(self.table), dtype=np.int64)
        np.add.at(totals, self.codes[used], counts[used])
        return sum((self.table[c] * int(totals[c]) for c in np.flatnonzero(totals)), Fraction(0))


def step(values: Iterable[Fraction]) -> Fraction:
    """The largest number that divides them all, or 0 if all are 0."""
    fractions = list(values)
    return Fraction(
        math.gcd(*(value.numerator for value in fractions)),
        math.lcm(*(value.denominator for value in fractions)),
    )


def active(amounts: Floats | Ints) -> Mask:
    """[interface, service]: the paper's ACT."""
    return np.asarray(amounts.any(axis=2))
