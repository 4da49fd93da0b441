"""A plan from the relaxation: the largest services first, each where the prices send it.

The prices leave many interfaces tied. Of those, a service takes one whose free room has its own
shape, so that no resource runs out long before the others.
"""

import numpy as np

from ...model.numbers import Floats, Ints, Mask
from ..clock import Clock
from .dual_ascent import Relaxation
from .placing import Choice, at, long_rows, next_piece, what_fits

# Services are placed in batches, so small that one cannot fill an interface of the average room.
_BATCHES_TO_FILL = 6
# Where that would take seconds they are larger, if the interfaces are many enough to keep apart.
_MOST_BATCHES = 1_100
_INTERFACES_FOR_EACH = 30
# These are parts of a service's typical fee. `next_piece` says what the first two mean.
_DREAD = 0.5  # the best on the whole: unlike `rebuilding`, this has only one try
_LEEWAY = 0.02  # little, since another interface is often opened anyway
_MISSHAPEN = 1.0  # for room that has nothing of the service's shape
_DRIFT = 0.2  # for an interface that has given away all that later services were to have
_BESIDE_DRIFT = 0.4  # of the charge for shape, since the drift minds much of that
_OF_A_STAKE = 0.02  # added to the fee for the drift, which matters without fees too
_ABOVE_ALL = 100  # times the dearest unit: a price beside which only the overhead counts


def by_filling(relaxation: Relaxation, *, strictly: bool = False) -> Ints | None:
    """From the first prices. `strictly` leaves alone all room but the cheapest that is needed."""
    rounding = _Rounding(relaxation, relaxation.filling)
    if strictly:
        rounding.forbid_spare_room()
    return rounding.run(None)


def by_least_overhead(relaxation: Relaxation) -> Ints | None:
    """For a demand that fits only where it wastes little room."""
    problem = relaxation.problem
    rounding = _Rounding(relaxation, problem.room.T)
    dearest = problem.unit_cost.approx.max() + problem.activation.approx.max()
    rounding.prices = np.full(rounding.prices.shape, _ABOVE_ALL * (dearest or 1))
    return rounding.run(None)


def by_amounts(relaxation: Relaxation, clock: Clock) -> Ints | None:
    """From a relaxation that has cooled, and keeping near to its loads."""
    loads = relaxation.amounts() * relaxation.problem.usage.approx.transpose(2, 0, 1)
    return _Steered(relaxation, loads).run(clock)


class _Rounding:
    def __init__(self, relaxation: Relaxation, wanted: Floats) -> None:
        """`wanted` is [resource, interface]: the room that the relaxation fills."""
        self._problem = problem = relaxation.problem
        self.prices, self._values = relaxation.prices[:, :, None], relaxation.values
        self._plan = np.zeros(problem.shape, dtype=np.int64)
        self._free = problem.room.T[:, :, None].copy()
        self._spare = np.maximum(self._free - wanted[:, :, None], 0) * (self.prices == 0)
        self._typical_fee = relaxation.typical_fee

    def forbid_spare_room(self) -> None:
        self._free -= self._spare
        self._spare[:] = 0

    def run(self, clock: Clock | None) -> Ints | None:
        """None if some demand finds no room, or if the time runs out."""
        waiting = np.argsort(-self._problem.demand.sum(axis=1), kind="stable")
        interfaces, services, _ = self._problem.shape
        least = min(services // _MOST_BATCHES, interfaces // _INTERFACES_FOR_EACH)
        while len(waiting):
            size = max(len(waiting) // (_BATCHES_TO_FILL * interfaces), least, 1)
            if (clock and not clock.left()) or not self._place(waiting[:size]):
                return None
            waiting = waiting[size:]
        return self._plan

    def _place(self, services: Ints) -> bool:
        problem, tries = self._problem, np.arange(len(services))
        need = problem.demand[services].T.astype(float)
        usage = long_rows(problem.usage.approx[:, services])
        price = long_rows(problem.unit_cost.approx[:, services]) + usage * self.prices
        fee = long_rows(problem.activation.approx[:, services, None])[0]
        typical = self._typical_fee[services]
        permitted = long_rows(problem.permitted[:, services], bool)
        while need.any():
            fits = what_fits(need, self._free, usage) * permitted
            steered = price + self._surcharge(services, need, fits)
            choice = Choice(need, fits, steered, fee, self._values[:, services])
            interface, amounts = next_piece(choice, _DREAD * typical, _LEEWAY * typical)
            if not amounts.any():
                return False
            amounts *= self._take_room(interface, amounts * at(usage, interface))
            self._plan[interface, services] += amounts.T.astype(np.int64)
            fee[interface, tries] *= ~amounts.any(axis=0)
            need -= amounts
        return True

    def _surcharge(self, services: Ints, need: Floats, fits: Floats) -> Floats:
        """On a unit, for room whose shape is not the service's."""
        room = np.maximum(self._free - self._spare, 0)[:, :, 0]
        cosine = (_directions(need).T @ _directions(room)).T
        surcharge = _MISSHAPEN * self._typical_fee[services] * (1 - cosine)
        return np.asarray(surcharge / np.maximum(fits.sum(axis=0), 1))

    def _take_room(self, interface: Ints, loads: Floats) -> Mask:
        """Who got it. Those who ask for the same interface get it in turn, while its room lasts."""
        free, served = self._free[:, :, 0], np.ones(len(interface), dtype=bool)
        if len(interface) == 1:
            free[:, interface] -= loads
            return served
        asked = np.zeros(free.shape)
        np.add.at(asked.T, interface, loads.T)
        for i in np.flatnonzero((asked > free).any(axis=0)):
            queue = np.flatnonzero((interface == i) & loads.any(axis=0))
            too_late = (loads[:, queue].cumsum(axis=1) - free[:, i, None]).max(axis=0) > 0
            too_late[:1] = False  # the first is known to fit
            served[queue[too_late]] = False
            asked[:, i] = loads[:, queue[~too_late]].sum(axis=1)
        free -= asked
        return served


class _Steered(_Rounding):
    """Whole services cannot follow the relaxation's fractions, so some interfaces fill sooner than
    it foresaw. Their prices rise with that drift, and the next services make up for it."""

    def __init__(self, relaxation: Relaxation, loads: Floats) -> None:
        super().__init__(relaxation, loads.sum(axis=2))
        self._loads, self._to_come = loads, loads.sum(axis=2, keepdims=True)
        self._weight = _DRIFT * (self._typical_fee + _OF_A_STAKE * relaxation.stake)

    def _place(self, services: Ints) -> bool:
        self._to_come -= self._loads[:, :, services].sum(axis=2, keepdims=True)
        return super()._place(services)

    def _surcharge(self, services: Ints, need: Floats, fits: Floats) -> Floats:
        """The drift is the part of their room that the later services would lack, halfway through
        this piece. At a drift of 1, the largest piece pays the whole weight."""
        lacking = self._to_come - (self._free - self._spare) + fits / 2
        drift = lacking / (self._to_come + fits.max(axis=1, keepdims=True) + 1)
        largest_piece = np.maximum(fits.sum(axis=0).max(axis=0), 1)
        for_drift = drift * (self._weight[services] / largest_piece)
        return np.asarray(for_drift + _BESIDE_DRIFT * super()._surcharge(services, need, fits))


def _directions(columns: Floats) -> Floats:
    """Each scaled to a length of 1, unless it is too short to hold a unit."""
    return np.asarray(columns / np.maximum(np.sqrt((columns * columns).sum(axis=0)), 1))
