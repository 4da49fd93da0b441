"""Arrays of exact numbers."""

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
_MOST_PLACES = 13


@dataclass(frozen=True, eq=False)
class Numbers:
    """An array of fractions, held as whole numerators over one denominator.

    Solvers read `approx`. The numerators are int64 where they fit, and Python's integers otherwise.
    """

    numerators: NDArray[Any]
    denominator: int
    approx: Floats

    @classmethod
    def over(cls, numerators: NDArray[Any], denominator: int) -> "Numbers":
        return cls(numerators, denominator, np.asarray(numerators / denominator, dtype=float))

    @classmethod
    def of(cls, values: ArrayLike) -> "Numbers":
        """From fractions or plain numbers. A float means the decimal that it prints as."""
        array = np.asarray(values)
        if array.dtype != object:
            array = array.astype(float)
            for places in range(_MOST_PLACES):
                scaled = np.rint(array * 10**places)
                # No two decimals of 15 digits are the same float.
                if scaled.max(initial=0) < 1e15 and (scaled / 10**places == array).all():
                    return cls(scaled.astype(np.int64), 10**places, array)
        listed = array.ravel().tolist()
        exact = (Decimal(repr(v)) if isinstance(v, float) else v for v in listed)
        ratios = [value.as_integer_ratio() for value in exact]
        common = math.lcm(*{denominator for _, denominator in ratios})
        numerators = np.array([n * (common // d) for n, d in ratios], dtype=object)
        return cls.over(numerators.reshape(array.shape), common)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.approx.shape

    def __getitem__(self, index: Any) -> "Numbers":
        return Numbers(self.numerators[index], self.denominator, self.approx[index])

    def at(self, *index: int) -> Fraction:
        return Fraction(int(self.numerators[index]), self.denominator)

    def spread(self, shape: tuple[int, ...]) -> "Numbers":
        numerators, approx = (np.broadcast_to(a, shape) for a in (self.numerators, self.approx))
        return Numbers(numerators, self.denominator, approx)

    def plus(self, amount: Fraction) -> "Numbers":
        own, shift = _unspread(self.numerators), amount.numerator * self.denominator
        if (int(own.max(initial=0)) * amount.denominator + shift).bit_length() > 53:
            own = own.astype(object)
        total = own * amount.denominator + shift
        return Numbers.over(total, self.denominator * amount.denominator).spread(self.shape)

    def plus_whole(self, amounts: Ints, unit: Fraction) -> "Numbers":
        """Each with its own multiple of `unit` added."""
        added = amounts.astype(object) * (unit.numerator * self.denominator)
        total = self.numerators.astype(object) * unit.denominator + added
        return Numbers.over(total, self.denominator * unit.denominator)

    def followed_by(self, whole: Ints) -> "Numbers":
        """With whole numbers added at the end of its last axis."""
        parts = self.numerators.astype(object), whole.astype(object) * self.denominator
        approx = np.concatenate([self.approx, whole.astype(float)], axis=-1)
        return Numbers(np.concatenate(parts, axis=-1), self.denominator, approx)

    def replaced(self, index: tuple[int, ...], value: Fraction) -> "Numbers":
        numerators = self.numerators.astype(object) * value.denominator
        numerators[index] = value.numerator * self.denominator
        return Numbers.over(numerators, self.denominator * value.denominator)

    def step(self) -> Fraction:
        """The largest number that divides them all, or 0 if all are 0."""
        own = _unspread(self.numerators).ravel()
        divisor = math.gcd(*own.tolist()) if own.dtype == object else int(np.gcd.reduce(own))
        return Fraction(divisor, self.denominator)

    def divisors(self, axis: int) -> NDArray[Any]:
        """The numerators' greatest common divisors along an axis, as Python's integers."""
        found = np.gcd.reduce(_unspread(self.numerators), axis=axis).astype(object)
        return np.broadcast_to(found, self.shape[:axis] + self.shape[axis + 1 :])

    def dot(self, counts: Ints) -> Fraction:
        """The exact sum of each number times its count."""
        used = counts != 0
        products = map(operator.mul, self.numerators[used].tolist(), counts[used].tolist())
        return Fraction(sum(products), self.denominator)


def _unspread(array: NDArray[Any]) -> NDArray[Any]:
    """Without the repeats that broadcasting made."""
    return np.atleast_1d(array[tuple(slice(None if stride else 1) for stride in array.strides)])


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
