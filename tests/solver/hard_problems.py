"""Seeded problems of a few units that fill their interfaces, and all their plans by enumeration.

A core is small enough to enumerate. Padding adds services and interfaces that cannot mix with the
core's, and whose least cost is known, so that any method can be made to take the same core.
"""

import itertools
import random
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

THOUSANDTHS = 1000  # in which the core's capacity and usage are whole numbers


@dataclass(frozen=True)
class Core:
    """One resource. Arrays are [interface] or [interface, service], in whole numbers."""

    demand: list[int]
    capacity: np.ndarray
    usage: np.ndarray
    unit_cost: np.ndarray
    fee: np.ndarray

    def plans(self, *, shedding=False):
        """Every plan that fits, as [plan, interface, service], and the cost of each."""
        each = [
            [
                amounts
                for amounts in itertools.product(range(units + 1), repeat=len(self.capacity))
                if sum(amounts) == units or (shedding and sum(amounts) < units)
            ]
            for units in self.demand
        ]
        plans = np.array(list(itertools.product(*each))).transpose(0, 2, 1)
        plans = plans[((plans * self.usage).sum(axis=2) <= self.capacity).all(axis=1)]
        costs = plans * self.unit_cost + (plans > 0) * self.fee[:, None]
        return plans, costs.sum(axis=(1, 2))

    def optimum(self):
        return min(self.plans()[1].tolist(), default=None)


def core(seed, room=1.0):
    """By the seed's remainder: plain prices (twice), costs that nearly tie, or a tiny service."""
    rng = random.Random(seed)
    sizes = [rng.randint(40, 100), rng.randint(150, 300)]
    demand = [rng.randint(3, 8) for _ in sizes]
    prices, parts = [1, rng.randint(2, 4)], [rng.uniform(0.3, 0.7), rng.uniform(0.6, 1.2)]
    if seed % 4 > 1:
        sizes, demand = [*sizes, rng.randint(10, 200)], [*(n // 2 + 1 for n in demand), 2]
        prices, parts = [*prices, rng.randint(1, 5)], [*parts, rng.uniform(0, 0.3)]
    usage = np.array([[round(size * rng.uniform(100, 110)) for size in sizes] for _ in prices])
    unit_cost = np.outer(prices, sizes)
    if seed % 4 == 2:
        noise = [[rng.randint(0, 9) for _ in sizes] for _ in prices]
        unit_cost = np.array(sizes) * rng.choice([10**3, 10**4, 10**5]) + np.array(noise)
    if seed % 4 == 3:
        usage[:, :2] *= rng.choice([10**3, 10**5, 10**6])
    capacity = np.array([round(usage[0] @ demand * part * room) for part in parts])
    fee = np.array([0, *(rng.choice([50, 200, 300]) for _ in prices[1:])])
    return Core(demand, capacity, usage, unit_cost, fee)


def padded(core, interfaces=0, services=0, *, twins=False):
    """An instance, and what its padding costs at least. Unless `twins`, the added services differ.

    The added interfaces hold less than one unit of the core. A unit of an added service overfills
    each of the core's, and costs least on the first added interface, which holds all of them.
    """
    i, j = core.usage.shape
    capacity = [*(Fraction(int(n), THOUSANDTHS) for n in core.capacity), *[services] * interfaces]
    usage = np.full((i + interfaces, j + services), int(max(capacity)) + 2, dtype=object)
    usage[:i, :j] = core.usage.astype(object) * Fraction(1, THOUSANDTHS)
    usage[i:, j:] = 1
    unit_cost = np.zeros(usage.shape, dtype=np.int64)
    unit_cost[:i, :j] = core.unit_cost
    own = np.arange(services) * (not twins)
    unit_cost[i:, j:] = np.arange(interfaces)[:, None] + own
    document = {
        "capacity": [[float(n)] for n in capacity],
        "demand": [[n] for n in [*core.demand, *[1] * services]],
        "overhead": (usage - 1).astype(float)[:, :, None].tolist(),
        "unit_cost": unit_cost[:, :, None].tolist(),
        "activation_cost": [*core.fee.tolist(), *[0] * interfaces],
    }
    return document, int(own.sum())
