"""Finds or improves a plan by linear programs: each routes one resource.

Where a service spreads many kinds over several interfaces, placing one piece at a time cannot see
which amounts go together. A program can. It may use the pairs of interface and service that the
plan has, and a few new ones that the prices recommend. It charges a fee by the unit, so a pair that
carries little grows dearer from round to round, until it falls out of use.
"""

import math
import time

import numpy as np

from ...model.numbers import Floats, Ints, Mask, active
from ...model.problem import Problem
from .. import greedy
from ..clock import Clock
from ..engines import highs
from ..engines.program import Program
from ..search import Search

Pairs = tuple[Ints, Ints]  # the interface and the service of each

_MOST_PAIRS = 6_000  # of the plan, in one program: its time grows faster than its size
_MOST_LIKELY_PAIRS = 20_000  # past that, one program takes seconds
_ROUNDS, _ROUNDS_AFRESH = 3, 6  # over all resources, after which little changes
_CHEAPEST = 2, 6, 20  # interfaces for each demand, in the tries at a first plan
_LOOKED_AT = 60  # interfaces for each service, drawn at random
_OLD_FOR_A_NEW = 3  # pairs
_TAKEN_OVER = 0.5  # of what fits there: the most that a new pair is expected to get
_CREDIT = 0.4  # of its service's average pair, which a new one is taken to carry at first
_SLIVER = 0.02  # of what a pair could carry: its fee is spread over that much more
_OF_A_FEE = 0.9  # that is charged, since a pair that stays pays it whatever it carries
_FOR_MARGIN = 30  # fees: without it, the last units often find no room at all
_HAIR = 1e-6  # by which an engine may miss a whole number


class Rerouter:
    def __init__(self, search: Search, prices: Floats) -> None:
        """`prices` are [interface, resource], to begin with."""
        self._search, self._problem = search, search.problem
        self._prices, self._random = prices.copy(), np.random.default_rng(0)
        self._offer_seconds = 0.0

    def find_a_plan(self, relaxed: Floats) -> None:
        """Where rounding has run out of room. Each demand may go to its few cheapest interfaces,
        and to more of them until all fits. `relaxed` is the relaxation's allocation."""
        problem, nothing = self._problem, np.zeros(self._problem.shape, dtype=np.int64)
        fees = problem.activation.approx / np.maximum(problem.most.sum(axis=2), 1)
        price = problem.unit_cost.approx + problem.usage.approx * self._prices[:, None]
        price = np.where(problem.most > 0, price + fees[:, :, None], np.inf)
        for count in _CHEAPEST:
            last = min(count, len(price)) - 1
            cheap = (price <= np.partition(price, last, axis=0)[last]) & (problem.most > 0)
            interfaces, services = np.nonzero(active(cheap | (relaxed >= 1 / 2)))
            self._route(nothing, (interfaces, services), relaxed[interfaces, services], _ROUNDS)
            if self._search.cost is not None or count >= len(price) or not self._has_time():
                return

    def start_afresh(self, relaxed: Floats, likely: Mask) -> None:
        """From the relaxation's allocation, which often leads further than the plan in hand.

        `likely` is [interface, service], and holds that plan's pairs, so that all is sure to fit.
        """
        plan, (interfaces, services) = self._search.allocation, np.nonzero(likely)
        if plan is not None and len(services) <= _MOST_LIKELY_PAIRS:
            pairs = interfaces, services
            self._route(plan, pairs, relaxed[pairs], _ROUNDS_AFRESH)

    def improve(self, patience: float = math.inf) -> None:
        """Until the time is up, or that many sweeps in a row have found no better plan."""
        search, idle = self._search, 0
        while idle < patience and self._has_time():
            before = search.cost
            self.sweep()
            idle = idle + 1 if search.cost == before else 0

    def sweep(self) -> None:
        """Each service once, in parts that are drawn at random."""
        search = self._search
        assert search.allocation is not None
        parts = math.ceil(active(search.allocation).sum() / _MOST_PAIRS)
        everyone = self._random.permutation(len(self._problem.services))
        for services in np.array_split(everyone, min(parts, len(everyone))):
            if self._has_time():
                self._reroute(search.allocation, services)

    def _has_time(self) -> bool:
        return not self._search.over and self._search.clock.left() > self._offer_seconds

    def _reroute(self, plan: Ints, services: Ints) -> None:
        interfaces, nth = np.nonzero(active(plan)[:, services])
        old = interfaces, services[nth]
        new = self._new_pairs(plan, old, services)
        pairs = np.r_[old[0], new[0]], np.r_[old[1], new[1]]
        self._route(plan, pairs, plan[pairs], _ROUNDS)

    def _route(self, plan: Ints, pairs: Pairs, start: Floats | Ints, rounds: int) -> None:
        """Offers the plan with new amounts on those pairs. `start` is [pair, resource]."""
        problem, clock = self._problem, self._search.clock
        routes = _Routes(problem, plan, pairs, start)
        if not routes.run(rounds, self._prices, clock.part(clock.left() - self._offer_seconds)):
            return

        started = time.monotonic()
        better = plan.copy()
        better[pairs] = np.floor(routes.carried + _HAIR)
        if better[pairs].sum() == problem.demand[np.unique(pairs[1])].sum():
            self._search.offer(better)
        else:  # overhead leaves some fractions to place
            self._search.offer(greedy.allocate(problem, better, clock))
        self._offer_seconds = time.monotonic() - started

    def _new_pairs(self, plan: Ints, old: Pairs, services: Ints) -> Pairs:
        """For each service, the interfaces that would save most on what it pays now."""
        problem = self._problem
        fees, sliver = _fees_and_slivers(problem, old)
        paid = self._price(old) + (fees / (plan[old].sum(axis=1) + sliver))[:, None]
        dearest = np.zeros(problem.demand.shape)  # [service, resource]: of a unit
        np.maximum.at(dearest, old[1], paid * (plan[old] > 0))

        drawn = self._random.integers(len(plan), size=(len(services), _LOOKED_AT))
        looked_at = drawn, services[:, None]
        saving = np.maximum(dearest[services, None] - self._price(looked_at), 0)
        gain = _TAKEN_OVER * (saving * problem.most[looked_at]).sum(axis=2)
        gain -= problem.activation.approx[looked_at]
        unused = ~active(plan)
        gain[~unused[looked_at]] = -np.inf

        each = max(round(len(old[0]) / len(services) / _OLD_FOR_A_NEW), 1)
        best = np.take_along_axis(drawn, np.argsort(-gain, axis=1)[:, :each], axis=1)
        chosen = np.zeros_like(unused)
        chosen[best, services[:, None]] = True
        interfaces, their_services = np.nonzero(chosen & unused)
        return interfaces, their_services

    def _price(self, pairs: Pairs) -> Floats:
        """Of a unit of each kind, with the capacity that it takes."""
        taken = self._problem.usage.approx[pairs] * self._prices[pairs[0]]
        return np.asarray(self._problem.unit_cost.approx[pairs] + taken)


class _Routes:
    """The amounts on some pairs, within the room that the rest of a plan leaves."""

    def __init__(self, problem: Problem, plan: Ints, pairs: Pairs, start: Floats | Ints) -> None:
        self._problem, self._pairs = problem, pairs
        self.carried = start.astype(float)  # [pair, resource]
        self._fitted_before = np.array_equal(start, plan[pairs])
        self._usage, self._most = problem.usage.approx[pairs], problem.most[pairs]
        self._fees, self._sliver = _fees_and_slivers(problem, pairs)
        self._services, self._nth = np.unique(pairs[1], return_inverse=True)
        self._room = problem.room - problem.approximate_load(plan)
        np.add.at(self._room, pairs[0], plan[pairs] * self._usage)

    def run(self, rounds: int, prices: Floats, clock: Clock) -> bool:
        """Whether the amounts now fit. It updates the `prices` to the programs' own."""
        costs, credit = self._problem.unit_cost.approx[self._pairs], self._credit()
        kinds, columns = costs.shape[1], np.arange(len(costs))
        programs: dict[int, highs.RepeatedLP] = {}
        for turn in range(rounds * kinds):
            k = turn % kinds
            if k not in programs:
                programs[k] = highs.RepeatedLP(self._transport(k), presolve="off")
            still_to_come = max(1 - turn / kinds, 0)  # of the first round
            units = self.carried.sum(axis=1) + credit * still_to_come
            fees = self._fees / (units + self._sliver)
            routed = programs[k].solve(columns, costs[:, k] + fees, clock)
            if routed is None:
                return self._fitted_before or turn >= kinds
            self.carried[:, k] = routed[columns]
            prices[:, k] = -programs[k].duals()[len(self._services) :]
        return True

    def _credit(self) -> Floats:
        """[pair]: what a new one is taken to carry, or its first unit would bear the whole fee."""
        units, nth = self.carried.sum(axis=1), self._nth
        average = np.bincount(nth, units) / np.maximum(np.bincount(nth, units > 0), 1)
        return np.asarray(_CREDIT * np.minimum(average[nth], self._most.sum(axis=1)) * (units == 0))

    def _transport(self, k: int) -> Program:
        """The amounts of one resource, still without their costs."""
        program, demand = Program(), self._problem.demand[self._services, k]
        amounts = program.variables(0, self._most[:, k], integer=False)
        program.put(program.constraints(demand, demand)[self._nth], amounts, 1)
        usage = self._usage[:, k] * (self._most[:, k] > 0)
        # With overhead the amounts come out fractional, and one that cannot be rounded up needs a
        # pair of its own. So each interface keeps room for a unit, unless that is very dear.
        margin = 0.0 if np.isin(usage, (0, 1)).all() else float(np.median(usage[usage > 0]))
        capacity = program.constraints(-np.inf, self._room[:, k] - margin)
        program.put(capacity[self._pairs[0]], amounts, usage)
        if margin:
            dearness = np.full(len(capacity), _FOR_MARGIN * np.median(self._fees) / margin)
            program.put(capacity, program.variables(dearness, margin, integer=False), -1)
        return program


def _fees_and_slivers(problem: Problem, pairs: Pairs) -> tuple[Floats, Floats]:
    """A unit on a pair is charged the first, divided by the pair's units and the second."""
    sliver = _SLIVER * np.maximum(problem.most[pairs].sum(axis=1), 1)
    return _OF_A_FEE * problem.activation.approx[pairs], sliver
