"""Draws neighbourhoods: a few interfaces, and a few of the services on them.

Each grows around a service that wastes much. It takes in that service's interfaces, others that
would suit it, and those that share a split service with them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...model.numbers import Floats, Ints, Mask
from .draft import Draft

# The least and the most in one neighbourhood:
_INTERFACES = 3, 7
_SERVICES = 4, 14
_FEW_KINDS = 3  # with more, a try seldom places many services well, and gets half as many
_POOL = 400, 8  # services to draw from in one step: at least, and for each interface
_BASE = 0.001, 0.02  # in fees: the least and most chance of a service that wastes nothing
_CROWD = 20  # services: however many waste nothing, they have the chance of so many at most
# An interface's chance, beside 1 for all those together that merely suit the service:
_WITH_ROOM = 3  # for all those that have room for it, and again for those whose room is dear
_SHARING = 2  # for one that shares a split service with the neighbourhood
_OWN = 1_000  # for one of its own
_TINY = 1e-100  # gives all a chance where none has a weight


@dataclass(frozen=True)
class Neighbourhoods:
    interfaces: Ints  # [neighbourhood, nth]
    services: Ints  # [neighbourhood, nth]
    real: Mask  # which of those count: the others only fill the array


def draw(draft: Draft, count: int, random: Generator) -> Neighbourhoods:
    waste, interfaces = draft.waste, len(draft.used)
    scale = float(draft.typical_fee.mean() + waste.mean()) + _TINY
    # One that wastes nothing still has a small chance, which shrinks with the others' waste.
    chance = waste + min(scale * _BASE[1], waste.mean() + scale * _BASE[0])
    seeds = _with_chance(chance, count, random)
    size = max(_POOL[0], _POOL[1] * interfaces)
    pool, used = np.arange(len(waste)), draft.used
    if len(waste) > size:
        others = random.integers(len(waste), size=size // 2)
        pool = np.unique(np.concatenate([seeds, others, _with_chance(chance, size // 2, random)]))
        used = used[:, pool]

    width = min(int(random.integers(*_INTERFACES, endpoint=True)), interfaces)
    chosen = _grow(_appeal(draft, seeds, scale), used[:, draft.split[pool]], width, random)

    length = int(random.integers(*_SERVICES, endpoint=True))
    if draft.plan.shape[2] > _FEW_KINDS:
        length //= 2
    services, real = np.zeros((count, length), np.int64), np.zeros((count, length), bool)
    for n, there in enumerate(used[chosen].max(axis=1)):
        own = pool[there]
        if len(own) > length:
            turn = random.exponential(size=len(own)) / (
                waste[own] + scale * min(1, _CROWD / len(own))
            )
            turn[own == seeds[n]] = 0
            own = own[np.argpartition(turn, length)[:length]]
        services[n, : len(own)], real[n, : len(own)] = own, True
    return Neighbourhoods(chosen, services, real)


def _appeal(draft: Draft, seeds: Ints, scale: float) -> Floats:
    """[seed, interface]: the chance that its neighbourhood takes the interface in."""
    problem = draft.problem
    pairs = np.arange(len(draft.used))[None], seeds[:, None]
    margin = np.maximum(draft.values[seeds, None] - draft.price(*pairs), 0)
    regret = problem.activation.approx[pairs] - _dot(margin, problem.most[pairs])
    regret -= regret.min(axis=1, keepdims=True)
    suits = 1 / (1 + 3 * regret / scale) ** 2  # a quarter, at a third of a fee
    fits = _dot(np.minimum(draft.free, problem.demand[seeds, None]), margin > 0)
    idle = (draft.prices * draft.free).sum(axis=1)
    room = _as_parts(fits * suits) + _as_parts(idle)
    return np.asarray(_as_parts(suits) + _WITH_ROOM * room + _OWN * draft.used[pairs])


def _grow(appeal: Floats, split: Mask, width: int, random: Generator) -> Ints:
    """[neighbourhood, nth]: its interfaces, drawn one after another.

    `split` is [interface, service]: where the split services are.
    """
    chosen = np.zeros((len(appeal), width), np.int64)
    for nth in range(width):
        chance = appeal / random.exponential(size=appeal.shape)
        np.put_along_axis(chance, chosen[:, :nth], -1, axis=1)
        chosen[:, nth] = chance.argmax(axis=1)
        n, service = np.nonzero(split[chosen[:, nth]])
        pair, partner = np.nonzero(split.T[service])
        appeal[n[pair], partner] += _SHARING
    return chosen


def _with_chance(weights: Floats, count: int, random: Generator) -> Ints:
    edges = np.cumsum(weights)
    return np.searchsorted(edges[:-1], random.random(count) * edges[-1], "right")


def _as_parts(weights: Floats) -> Floats:
    weights = np.maximum(weights, 0)
    return np.asarray(weights / (weights.sum(axis=-1, keepdims=True) + _TINY))


def _dot(one: np.ndarray, other: np.ndarray) -> Floats:
    """Over the last axis. It is quicker than a product and a sum."""
    return np.asarray(np.einsum("...k,...k->...", one, other))
