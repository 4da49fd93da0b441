"""What each choice of interfaces wastes, at the capacities' prices.

A plan costs at least the Lagrangian bound plus the regrets of its services' choices. So a choice
whose regret exceeds the gap is in no better plan, and those with little regret are worth trying.
"""

from dataclasses import dataclass

from ...model.numbers import Floats, Mask
from . import column_generation
from .classes import Classes


@dataclass(frozen=True, eq=False)
class Regrets:
    classes: Classes
    subsets: Mask  # [subset, interface]
    regret: Floats  # [class, subset]
    price: Floats  # [interface, kind, class], for a whole demand
    least: Floats  # [class]: what its best choice pays


def regrets(classes: Classes, subsets: Mask, of_capacity: Floats) -> Regrets:
    price = column_generation.unit_prices(classes.problem, of_capacity)
    totals = column_generation.subset_prices(classes.problem, subsets, price)
    least = totals.min(axis=0)
    return Regrets(classes, subsets, (totals - least).T, price, least)


def limits(subsets: Mask, offered: Mask) -> tuple[Mask, Mask]:
    """[interface, service]: those in some offered subset, and those in all of them."""
    inside = offered.astype("float32") @ subsets.astype("float32")
    return (inside > 0).T, (inside == offered.sum(axis=1, keepdims=True)).T
