"""Small instances, and their optimum by enumeration. Shares no code with the solver."""

import itertools
import random
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import milp
from scipy.sparse import bmat, diags, eye, kron


def exactly(number):
    return Fraction(str(number))


def ways(amount, parts):
    return [w for w in itertools.product(range(amount + 1), repeat=parts) if sum(w) == amount]


def brute_force(instance):
    """The least cost, or None. Keeps the cheapest way to reach each load, service by service."""
    capacity = instance["capacity"]
    places = list(itertools.product(range(len(capacity)), range(len(capacity[0]))))
    reached = {(0,) * len(places): Fraction(0)}
    for j, demands in enumerate(instance["demand"]):
        after = {}
        for x in itertools.product(*(ways(d, len(capacity)) for d in demands)):
            extra = instance.get("overhead")
            takes = [x[k][i] * (1 + (exactly(extra[i][j][k]) if extra else 0)) for i, k in places]
            cost = sum(x[k][i] * exactly(instance["unit_cost"][i][k]) for i, k in places)
            cost += sum(
                exactly(instance["activation_cost"][i]) for i in {i for i, k in places if x[k][i]}
            )
            for load, paid in reached.items():
                new = tuple(a + b for a, b in zip(load, takes, strict=True))
                if all(n <= capacity[i][k] for n, (i, k) in zip(new, places, strict=True)):
                    after[new] = min(after.get(new, paid + cost), paid + cost)
        reached = after
    return min(reached.values(), default=None)


@st.composite
def instances(draw, interfaces=(1, 3), services=(1, 3), resources=(1, 2), demand=3):
    """With zero demands, zero costs, twins, exactly full links, and some that cannot fit."""
    rng = random.Random(draw(st.integers(0, 10**6)))
    i, j, k = (range(rng.randint(*span)) for span in (interfaces, services, resources))
    kinds = [[rng.randint(0, demand) for _ in k] for _ in range(rng.choice([2, 9]))]
    demands = [rng.choice(kinds) for _ in j]
    capacity = [[0 for _ in k] for _ in i]
    spare = rng.choice([-1, 0, 0, 1, demand, 3 * demand])
    for n in k:
        for _ in range(sum(row[n] for row in demands) + spare):
            rng.choice(capacity)[n] += 1
    scale = rng.choice([1, 1, 0.01, 1e-7, 1000])
    instance = {
        "capacity": capacity,
        "demand": demands,
        "unit_cost": [[round(rng.choice([0, 1, 2, 5, 7.5]) * scale, 9) for _ in k] for _ in i],
        "activation_cost": [round(rng.choice([0, 1, 4, 20]) * scale, 9) for _ in i],
    }
    if spare > 0 and rng.random() < 0.7:
        instance["overhead"] = [
            [[rng.choice([0, 0.1, 0.25, 0.5]) for _ in k] for _ in j] for _ in i
        ]
    return instance


def contested(interfaces, services, seed, overhead=False):
    """Three resources, and demand that fills about 70% of the capacity."""
    rng = random.Random(seed)
    i, j, k = range(interfaces), range(services), range(3)
    instance = {
        "capacity": [
            [int(services * 30 / interfaces * rng.uniform(0.9, 1.2)) for _ in k] for _ in i
        ],
        "demand": [[rng.randint(1, 40) for _ in k] for _ in j],
        "unit_cost": [[rng.randint(1, 10) for _ in k] for _ in i],
        "activation_cost": [rng.randint(20, 100) for _ in i],
    }
    if overhead:
        instance["overhead"] = [[[rng.randint(0, 15) / 100 for _ in k] for _ in j] for _ in i]
    return instance


def linear_relaxation(instance):
    """Its value, with each amount tied to ACT by the most that could be there."""
    capacity, demand = np.array(instance["capacity"]), np.array(instance["demand"])
    shape = i, j, k = len(capacity), *demand.shape
    usage = 1.0 + np.broadcast_to(instance.get("overhead", 0), shape)
    most = np.minimum(demand, np.floor(capacity[:, None] / usage + 1e-9))
    costs = np.broadcast_to(np.reshape(instance["unit_cost"], (i, -1, k)), shape)
    fees = np.broadcast_to(np.reshape(instance["activation_cost"], (i, -1)), (i, j))
    # The variables are the amounts, and then ACT.
    served = kron(np.ones((1, i)), eye(j * k))
    loads = kron(eye(i), kron(np.ones((1, j)), eye(k))) @ diags(usage.ravel())
    ties = diags(most.ravel()) @ kron(eye(i * j), np.ones((k, 1)))
    matrix = bmat([[served, None], [loads, None], [eye(i * j * k), -ties]])
    high = np.r_[demand.ravel(), capacity.ravel(), np.zeros(most.size)]
    low = np.r_[demand.ravel(), np.full(capacity.size + most.size, -np.inf)]
    bounds = 0, np.r_[most.ravel(), np.ones(i * j)]
    return milp(
        np.r_[costs.ravel(), fees.ravel()], bounds=bounds, constraints=(matrix, low, high)
    ).fun
