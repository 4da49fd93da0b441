"""Where the next piece of a service goes. It decides for many services, or many tries, at once.

Arrays are [resource, interface, try], or lack the axes that they do not need.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.numbers import Floats, Ints

HAIR = 1e-9  # by which rounding may have shrunk the free room
_NEVER = 1e200  # dearer than any choice, and still finite in a sum
_TINY = 1e-100  # keeps a quotient finite


@dataclass(frozen=True)
class Choice:
    """What a service has before it."""

    need: Floats  # the units that are still to be placed
    fits: Floats  # those of them for which each interface has room
    price: Floats  # of a unit, with the capacity that it takes
    fee: Floats  # 0 where it is paid already
    value: Floats  # of a unit, in the relaxation


def what_fits(need: Floats, free: Floats, usage: Floats) -> Floats:
    units = np.floor(free / (usage + _TINY) + HAIR)
    return np.asarray(np.minimum(np.maximum(units, 0), need[:, None]))


def next_piece(choice: Choice, dread: Floats, leeway: Floats) -> tuple[Ints, Floats]:
    """The interface of each try, and the amounts to put there: none, if nothing fits anywhere.

    A piece is all that is left of a service, or else a part. `dread` is what it costs to leave the
    rest for later. A part holds each kind that costs at most `leeway` more than it is worth. Both
    are amounts of money, as [try].
    """
    fits, fee = choice.fits, choice.fee
    units = fits.sum(axis=0)
    # A unit is worth its value, or more once the interfaces that gave it that value are full.
    all_in = choice.price + fee / np.maximum(units, 1) + (fits == 0) * _NEVER
    worth = np.maximum(all_in.min(axis=1), choice.value)
    margin = worth[:, None] - choice.price
    gain = fits * margin

    # What each interface would lose, beside its fee: with all that is left, and with a part.
    whole_cost = np.where(units < choice.need.sum(axis=0), _NEVER, -gain.sum(axis=0))
    worthwhile = gain >= -leeway
    part = fits * worthwhile
    part_cost = np.where(part.any(axis=0), -(gain * worthwhile).sum(axis=0), _NEVER)
    # What is left need not be dreaded as far as it can earn a fee of its own. Say that a unit gains
    # 2 on an interface whose fee is 100. Then 10 units that are left earn a fifth of a fee, and
    # bear four fifths of the dread; 50 would be a sound piece by themselves.
    fees_a_unit = (margin * (fits > 0) / (fee + _TINY)).max(axis=1, keepdims=True)
    fees_earned = ((choice.need[:, None] - part) * fees_a_unit).sum(axis=0)
    part_cost += dread * (1 - np.minimum(fees_earned, 1))

    interface = (np.minimum(part_cost, whole_cost) + fee).argmin(axis=0)
    amounts = np.where(whole_cost <= part_cost, fits, part)
    return interface, at(amounts, interface)


def at(array: Floats, interface: Ints) -> Floats:
    """`array[..., interface[n], n]` for each try n."""
    tries = len(interface)
    if not array.flags.c_contiguous:
        return array[..., interface, np.arange(tries)]
    # Three times as quick.
    return array.reshape(*array.shape[:-2], -1).take(interface * tries + np.arange(tries), axis=-1)


def long_rows(array: NDArray[Any], dtype: type = float) -> NDArray[Any]:
    """A copy, turned from the problem's order to this one. In memory the longer of the other two
    axes comes last, since NumPy is slow on short rows."""
    interfaces, services, _ = array.shape
    if services >= interfaces:
        return np.array(array.transpose(2, 0, 1), dtype, order="C")
    return np.array(array.transpose(2, 1, 0), dtype, order="C").transpose(0, 2, 1)
