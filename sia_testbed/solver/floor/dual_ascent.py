"""The linear relaxation of an instance of any size, solved through its prices.

Give each unit of capacity a price p, and each unit of demand a value v. A service then opens an
interface if what it gains there exceeds the fee, and nothing ties it to the other services. With m
the most units that fit, any prices and values give a lower bound, and the best give the
relaxation's:

    gain[i,j] = sum over k of  m * max(0, v[j,k] - cost - usage * p[i,k])
    bound     = sum of v * demand  -  sum of p * capacity  -  sum of max(0, gain[i,j] - fee)

To find them, each yes or no is blurred into a likelihood, by a temperature. A value rises while
its demand is not met, and a price while its capacity is overdrawn. As the temperature falls, the
likelihoods become the relaxation's solution. Services differ in size, so each has its own measure
of temperature, its stake: a gain of temperature x stake makes a choice e times as likely.

Arrays here are [resource, interface, service], which gives NumPy long rows to work on.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.numbers import Floats
from ...model.problem import Problem
from ..clock import Clock
from .first_prices import fill_cheapest_first, level_for_overhead
from .placing import long_rows

Singles = NDArray[np.float32]  # twice as quick, and good enough for all but the bound

# From which temperature, to which, and in how many passes.
FIRST_COOLING = 0.07, 1e-3, 60
LATER_COOLINGS = (0.05, 1.5e-4, 300), (0.01, 1e-5, 1500), (2e-3, 1e-6, 7500)

_BLOCK_CELLS = 60_000  # whose arrays stay in the processor's cache
_STEP = 0.6  # of Newton's, since prices and values move at once
_LARGEST_LOG = 2  # a step mends at most a factor of e squared
_SHARING = 1.25  # a stake is divided by the kinds to this power: by trial, better than 1
_LEAST_RESPONSE = 0.1  # of a value, beside what its largest piece would have
_CERTAIN = 30  # log odds past which a likelihood is 0 or 1, in single precision
ROUNDING = 1e-12  # of a sum over a thousand interfaces, relative to the size of its terms
_BARRED = 1e30  # dearer than any unit
_STAKES = 1e-18, 1e22  # between which all stays within single precision
_LOW_END = 0.05  # of the costs: the others may all be meant to bar
_FAR_OVERDRAWN = 0.1  # of the load
_MOST_WAITING = 120  # passes of one cooling: an infeasible problem stays overdrawn
_TINY = 1e-35  # keeps a quotient finite


@dataclass(frozen=True)
class _Block:
    """The arrays of some services."""

    services: slice
    cost: Singles  # of a unit, beyond the cheapest interface's
    usage: Singles  # 0 where nothing fits
    most: Singles  # units. Where none fits it is 1, since a 0 would cancel the cost that bars them
    fee: Singles  # [interface, service]


class Relaxation:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._demand, self._room = problem.demand.T.astype(float), problem.room.T
        self._kinds = np.count_nonzero(self._demand, axis=0).astype(np.float32)
        self._cheapest = problem.unit_cost.approx.min(axis=0).T
        self._blocks = [self._block(services) for services in in_blocks(problem)]
        # [resource, service]: the most of a demand that any one interface holds.
        self._piece = np.maximum(problem.most.max(axis=0).T, 1).astype(float)
        self._median_fee = np.median(problem.activation.approx, axis=0)
        self._least_regret = self._small_cost()
        self._temperature = 1.0
        self.cooled = False

        # Both are [resource, interface]. The filling is the load that the first prices expect.
        prices, self.filling = fill_cheapest_first(problem)
        self._start_from(prices)
        if self.bound() < problem.least_cost:  # the services are not alike at all
            self.filling = self._room
            self._start_from(np.zeros(prices.shape))

    def _start_from(self, prices: Floats) -> None:
        self.prices = prices + level_for_overhead(self.problem, prices)
        # Like the blocks' costs, these leave out the cheapest interface's, to save digits.
        self._net_values = np.hstack([self._first_values(block) for block in self._blocks])
        self.stake = self._stakes()

    def _small_cost(self) -> float:
        """By how much interfaces differ for a unit, at the low end."""
        costs = self._blocks[0].cost
        costs = costs[(costs > 0) & (costs < _BARRED)]
        return float(np.quantile(costs, _LOW_END)) if costs.size else 0.0

    @property
    def typical_fee(self) -> Floats:
        """[service]. A fee that is more than a whole piece is worth only bars an interface."""
        return np.asarray(np.minimum(self._median_fee, (self.values * self._piece).sum(axis=0)))

    @property
    def values(self) -> Floats:
        """[resource, service]: what a unit of each demand is worth, with its part of a fee."""
        return np.asarray(np.maximum(self._net_values, 0) + self._cheapest)

    def _block(self, services: slice) -> _Block:
        problem = self.problem
        cost = problem.unit_cost.approx[:, services] - self._cheapest.T[services]
        most = problem.most[:, services]
        cost[most == 0] = _BARRED
        return _Block(
            services=services,
            cost=_singles(cost),
            usage=_singles(problem.usage.approx[:, services] * (most > 0)),
            most=_singles(np.maximum(most, 1)),
            fee=_singles(problem.activation.approx[:, services, None])[0],
        )

    def _first_values(self, block: _Block) -> Floats:
        """Each demand's lowest price, with the fee paid by the unit."""
        price = block.cost + block.usage * self.prices[:, :, None]
        price += block.fee / np.maximum(self.problem.most[:, block.services].sum(axis=2), 1)
        return np.asarray(price.min(axis=1) * (self._demand[:, block.services] > 0))

    def _stakes(self) -> Floats:
        """[service]: what its largest piece pays beyond the cheapest units, for each kind."""
        values = np.maximum(self._net_values, self._least_regret) * (self._demand > 0)
        stakes = (values * self._piece).sum(axis=0) / self._kinds**_SHARING
        # One whose choices are all free must still be blurred.
        return np.clip(np.maximum(stakes, stakes.mean() / 1000), *_STAKES)

    def cool(self, hot: float, cold: float, passes: int, clock: Clock) -> None:
        """Move the prices and values, with Nesterov's momentum, while the temperature falls.

        It does not fall while the capacities are far overdrawn. Prices then have a long way to go,
        and the stakes, and so the steps, grow with them.
        """
        momentum = 1 - 1 / np.sqrt(passes)
        value_speed, price_speed = np.zeros(self._net_values.shape), np.zeros(self.prices.shape)
        temperatures = list(np.geomspace(cold, hot, passes))
        may_wait = min(_MOST_WAITING, 2 * passes)
        while temperatures and clock.left():
            self._temperature = temperatures[-1]
            value_step, price_step, overdrawn = self._steps()
            value_speed = momentum * value_speed + value_step
            price_speed = momentum * price_speed + price_step
            self._net_values += momentum * value_speed + value_step
            self.prices = np.maximum(self.prices + momentum * price_speed + price_step, 0)
            price_speed[self.prices == 0] = 0
            if may_wait and overdrawn > _FAR_OVERDRAWN:
                may_wait -= 1
                self.stake = self._stakes()
            else:
                temperatures.pop()
        self.cooled = True

    def _steps(self) -> tuple[Floats, Floats, float]:
        """Newton's steps for the values and the prices, and the part of the load that is too much.

        An amount's logarithm grows by its `response` for each 1 that a unit gains. So a value that
        serves half of its demand must rise by log 2, over the mean response of its amounts. A price
        and its load go likewise.
        """
        served, served_response = np.zeros((2, *self._net_values.shape))
        load, load_response = np.zeros((2, *self.prices.shape))
        for block in self._blocks:
            amounts, response = self._blurred(block)
            served[:, block.services] = np.einsum("kij->kj", amounts)
            served_response[:, block.services] = np.einsum("kij,kij->kj", amounts, response)
            amounts *= block.usage
            response *= block.usage
            load += np.einsum("kij->ki", amounts)
            load_response += np.einsum("kij,kij->ki", amounts, response)
        # A demand that is met in slivers responds slowly, but only until a large piece joins in.
        least = _LEAST_RESPONSE * self._piece / (self._temperature * self.stake)
        value_rate = np.maximum(served_response / (served + _TINY), least)
        price_rate = (load_response + _TINY) / (load + _TINY)
        return (
            _STEP * _log_ratio(self._demand, served) / value_rate,
            _STEP * _log_ratio(load, self._room) / price_rate,
            float(np.maximum(load - self._room, 0).sum() / (load.sum() + _TINY)),
        )

    @np.errstate(over="ignore")  # odds past all measure are clipped like any certain ones
    def _blurred(self, block: _Block) -> tuple[Singles, Singles]:
        """The likely amounts, and how quickly their log odds grow with a unit's gain.

        Two choices are blurred: whether an open interface takes its `most` of a kind, and whether
        it opens. The log odds of each are what a yes gains, times the coldness. Blurred, max(0, z)
        is log(1 + exp(z)), which is what a kind adds to the gain of opening.
        """
        own = block.services
        coldness = (1 / (self._temperature * self.stake[own])).astype(np.float32)
        response = block.most * coldness
        log_odds = block.usage * -self.prices[:, :, None].astype(np.float32)
        log_odds -= block.cost
        log_odds += self._net_values[:, None, own].astype(np.float32)
        log_odds *= response
        odds = np.exp(np.clip(log_odds, -_CERTAIN, _CERTAIN))
        outcomes = odds + 1
        if_open = np.divide(odds, outcomes, out=odds)
        # Where the odds were clipped, their logarithm itself is the gain.
        gain = np.einsum("kij->ij", np.maximum(np.log(outcomes), log_odds))
        # Opening hangs on all kinds at once, so it is blurred as many times more.
        opening = (gain - block.fee * coldness) / self._kinds[own]
        is_open = 1 / (1 + np.exp(-np.clip(opening, -_CERTAIN, _CERTAIN)))
        if_open *= is_open
        if_open *= block.most
        return if_open, response

    def amounts(self) -> Floats:
        """A fractional plan that meets each demand, and nearly keeps to the capacities."""
        amounts = np.concatenate([self._blurred(block)[0] for block in self._blocks], axis=2)
        amounts *= self.problem.most.transpose(2, 0, 1) > 0
        return np.asarray(amounts * (self._demand / (amounts.sum(axis=1) + _TINY))[:, None])

    def bound(self) -> float:
        """No plan costs less. It is reckoned from the problem's own numbers, in doubles."""
        problem, values = self.problem, self.values
        earned = float((values * self._demand).sum())
        spent = float((self.prices * self._room).sum())
        for block in self._blocks:
            own = block.services
            most = problem.most[:, own].astype(float)
            price = problem.usage.approx[:, own] * self.prices.T[:, None]
            price += problem.unit_cost.approx[:, own]
            gain = np.einsum("ijk,ijk->ij", np.maximum(values.T[own] - price, 0), most)
            profit = gain - problem.activation.approx[:, own]
            spent += np.maximum(profit, 0).sum()
            # The blur leaves values too low. If a service loses on every interface, let each value
            # rise by r / piece. No gain then grows by more than r * pieces, so with this r no
            # profit passes 0, and only the first sum of the bound changes.
            pieces = np.einsum("ijk,kj->ij", most, 1 / self._piece[:, own])
            rise = np.maximum((-profit / (pieces + _TINY)).min(axis=0), 0)
            earned += rise @ (self._demand[:, own] / self._piece[:, own]).sum(axis=0)
        return earned - spent - ROUNDING * (earned + spent)


def in_blocks(problem: Problem) -> list[slice]:
    interfaces, services, kinds = problem.shape
    size = max(_BLOCK_CELLS // (interfaces * kinds), 1)
    return [slice(start, start + size) for start in range(0, services, size)]


def _singles(array: NDArray[Any]) -> Singles:
    return long_rows(array, np.float32)


def _log_ratio(above: Floats, below: Floats) -> Floats:
    return np.clip(np.log((above + _TINY) / (below + _TINY)), -_LARGEST_LOG, _LARGEST_LOG)
