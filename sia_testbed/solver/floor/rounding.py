"""A plan from the relaxation: the largest services first, each where the prices send it.

The prices leave many interfaces tied. Of those, a service takes one whose free room has its own
shape, so that no resource runs out long before the others.
"""

import numpy as np

from ...model.numbers import Floats, Ints, Mask
from ..clock import Clock
from .dual_ascent import Relaxation
from .placing import Choice, at, long_rows, next_piece, what_fits

Among = slice | Ints  # all interfaces, or some

# The services of a batch choose at once, and may all want the same interface. So a batch is a
# sixth of the waiting services that an average interface has yet to take.
_BATCHES_TO_FILL = 6
# Near the end that is one service, which is slow. So it is at least what ends the work in 1,100
# batches, unless that is more than one service for 30 interfaces.
_MOST_BATCHES = 1_100
_INTERFACES_FOR_EACH = 30
_MANY_CAPACITIES = 1_000  # from here on a piece takes long, so a service gets a shortlist first
_SHORTLIST = 64  # interfaces: with half as many the plan is dearer, and with twice no cheaper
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
        self._opened = np.zeros(problem.shape[:2], dtype=bool)
        self._free = problem.room.T[:, :, None].copy()
        # Room that the relaxation leaves unused, which is too dear to count on.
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
        need = self._problem.demand[services].T.astype(float)
        if self._free.size >= _MANY_CAPACITIES and len(self._plan) > _SHORTLIST:
            self._place_among(self._shortlist(services, need), services, need)
        if need.any():
            self._place_among(slice(None), services, need)
        return not need.any()

    def _shortlist(self, services: Ints, need: Floats) -> Ints:
        """Each service's best interfaces, by what a unit of a first piece would cost there."""
        usage, price, fee, permitted = self._arrays(slice(None), services)
        margin = self._values[:, None, services] - price
        piece = what_fits(need, self._free, usage) * permitted * (margin >= 0)
        units, gain = piece.sum(axis=0), (piece * margin).sum(axis=0)
        cost = np.where(units > 0, (fee - gain) / np.maximum(units, 1), np.inf)
        return np.unique(np.argpartition(cost, _SHORTLIST, axis=0)[:_SHORTLIST])

    def _arrays(self, among: Among, services: Ints) -> tuple[Floats, Floats, Floats, Mask]:
        """The usage and the price of a unit, the fee that is still due, and what is permitted."""
        problem = self._problem
        pairs = (among if isinstance(among, slice) else among[:, None]), services
        usage = long_rows(problem.usage.approx[pairs])
        price = long_rows(problem.unit_cost.approx[pairs]) + usage * self.prices[:, among]
        fee = problem.activation.approx[pairs] * ~self._opened[pairs]
        permitted = long_rows(problem.permitted[pairs], bool)
        return usage, price, long_rows(fee[:, :, None])[0], permitted

    def _place_among(self, among: Among, services: Ints, need: Floats) -> None:
        """As much of the `need` as fits there. The rest is left in it."""
        usage, price, fee, permitted = self._arrays(among, services)
        listed, tries = np.arange(len(self._plan))[among], np.arange(len(services))
        typical = self._typical_fee[services]
        if not isinstance(among, slice):  # what loses more than a fee here may do better elsewhere
            loss_a_unit = price - self._values[:, None, services]
            permitted &= loss_a_unit * what_fits(need, self._free[:, among], usage) <= typical
        while need.any():
            fits = what_fits(need, self._free[:, among], usage) * permitted
            steered = price + self._surcharge(among, services, need, fits)
            choice = Choice(need, fits, steered, fee, self._values[:, services])
            nth, amounts = next_piece(choice, _DREAD * typical, _LEEWAY * typical)
            if not amounts.any():
                return
            amounts *= self._take_room(listed[nth], amounts * at(usage, nth))
            self._plan[listed[nth], services] += amounts.T.astype(np.int64)
            self._opened[listed[nth], services] |= amounts.any(axis=0)
            fee[nth, tries] *= ~amounts.any(axis=0)
            need -= amounts

    def _surcharge(self, among: Among, services: Ints, need: Floats, fits: Floats) -> Floats:
        """On a unit, for room whose shape is not the service's."""
        room = np.maximum(self._free[:, among] - self._spare[:, among], 0)[:, :, 0]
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

    def _surcharge(self, among: Among, services: Ints, need: Floats, fits: Floats) -> Floats:
        """Say that the relaxation puts 100 of the later services' load on an interface, and only 70
        would be free, halfway through this piece. That is a drift of about 0.3. At a drift of 1,
        the largest piece pays the whole weight."""
        to_come = self._to_come[:, among]
        lacking = to_come - (self._free[:, among] - self._spare[:, among]) + fits / 2
        drift = lacking / (to_come + fits.max(axis=1, keepdims=True) + 1)
        largest_piece = np.maximum(fits.sum(axis=0).max(axis=0), 1)
        for_drift = drift * (self._weight[services] / largest_piece)
        return np.asarray(
            for_drift + _BESIDE_DRIFT * super()._surcharge(among, services, need, fits)
        )


def _directions(columns: Floats) -> Floats:
    """Each scaled to a length of 1, unless it is too short to hold a unit."""
    return np.asarray(columns / np.maximum(np.sqrt((columns * columns).sum(axis=0)), 1))
