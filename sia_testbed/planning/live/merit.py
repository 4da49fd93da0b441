"""Which of two plans for one gateway is the better, by SIA's goals in their order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...description.digits import figure_text
from ...description.gateway import DIRECTIONS, Gateway
from ...description.units import rate_text, rates_apart
from ...errors import quoted
from ...model import exact, tcp
from ...model.network import FLOW_KINDS, problem_of
from ...model.numbers import Floats, Ints, Mask
from ...solver.clock import Clock
from ...solver.solution import Options
from .. import pairs, quotas
from ..subflows import SubflowLimits, parts_of_whole_flows

MARGIN = 0.01  # by which a plan that had no time for a proof may fall short of another

_SHORTFALL_STEPS = 10  # the policy ranks what loss takes from a TCP flow in tenths
_SHORTFALL_MARGIN = 0.1  # since it rounds their sum again
_SUBFLOW_MARGIN = 1  # step: where it sheds, the policy picks what to serve before it looks at these
_SAME = 1e-9  # more than sums of floats stray
_DUE_SECONDS = 0.2  # as for the quickest new plan; without a proof by then, all traffic is due


@dataclass(frozen=True)
class _Merit:
    served: Floats  # Mbit/s of each priority, the highest first
    excess: Floats  # by link: the mean Mbit/s over its quota
    subflow_step: int  # of `SubflowLimits`: the higher, the more loss holds a subflow back
    shortfall: float  # of plain TCP, on links where loss holds it back
    cost: float


class Scales:
    """Weighs allocations, which are [link, service, kind]."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self.problem = gateway, problem_of(gateway)
        services = gateway.services
        self._worth = np.array([[float(s.unit_rate(d)) for d in DIRECTIONS] for s in services])
        priorities = np.array([service.priority for service in services])
        self._ranks: Mask = np.unique(priorities)[::-1, None] == priorities  # [rank, service]

    @cached_property
    def held_back(self) -> Floats:
        """[link, service, kind]: by how many steps loss keeps a TCP flow under its rate. Behind NAT
        a pair of flows is as slow as its slower one."""
        parts, both = parts_of_whole_flows(self._gateway), pairs.two_way(self._gateway)
        parts[:, both, :FLOW_KINDS] = parts[:, both, :FLOW_KINDS].min(axis=2, keepdims=True)
        return np.asarray(np.ceil((1 - parts) * _SHORTFALL_STEPS) * (parts < tcp.REACHED))

    @cached_property
    def subflow_limits(self) -> SubflowLimits:
        return SubflowLimits(self._gateway, pairs.joined(self._gateway, self.problem))

    def shortcoming(self, allocation: Ints, other: Ints) -> str | None:
        """In words, if it is clearly worse than the other. A later goal counts only where the
        earlier ones are met alike."""
        own, best = self._merit(allocation), self._merit(other)
        if own.excess.any() or best.excess.any():
            if objection := self._needless_excess(own, best):
                return objection
            own_due, best_due = (np.minimum(each.served, self.due) for each in (own, best))
            if _first_difference(own_due, best_due):
                return _serves_too_little(own_due, best_due)
            if abs(own.excess.sum() - best.excess.sum()) > best.excess.sum() * _SAME:
                return None
        if _first_difference(own.served, best.served):
            return _serves_too_little(own.served, best.served)
        if own.subflow_step > best.subflow_step + _SUBFLOW_MARGIN:
            return "gives a subflow more than loss lets it carry, though another link has room"
        if own.subflow_step != best.subflow_step:
            return None
        if own.shortfall > best.shortfall * (1 + _SHORTFALL_MARGIN):
            return "leaves TCP on a link where loss holds it back, though another has room"
        if abs(own.shortfall - best.shortfall) > best.shortfall * _SAME:
            return None
        if own.cost > best.cost * (1 + MARGIN):
            paid, enough = figure_text(own.cost, best.cost), figure_text(best.cost, own.cost)
            return f"costs {paid}, where {enough} would do"
        return None

    def needless_excess(self, allocation: Ints, other: Ints) -> str | None:
        """In words, if the other serves as much of the due traffic with clearly less excess."""
        return self._needless_excess(self._merit(allocation), self._merit(other))

    def needless_shedding(self, allocation: Ints, other: Ints) -> str | None:
        """In words, if the other serves clearly more, and exceeds the quotas no further."""
        own, best = self._merit(allocation), self._merit(other)
        if best.excess.sum() > own.excess.sum() * (1 + _SAME):
            return None
        return _serves_too_little(own.served, best.served)

    def _needless_excess(self, own: _Merit, best: _Merit) -> str | None:
        # The margin is of all that the exceeded links carry, since a solver's gap is too.
        carried = (quotas.limits(self._gateway, self.problem) + best.excess)[best.excess > 0]
        over, least = float(own.excess.sum()), float(best.excess.sum())
        if over <= least + carried.sum() * MARGIN:
            return None
        difference = _first_difference(*(np.minimum(m.served, self.due) for m in (own, best)))
        if difference and difference[0] > difference[1]:
            return None
        link = quoted(self._gateway.uplinks[int((own.excess - best.excess).argmax())].name)
        if not least:
            return f"exceeds the quota of {link} needlessly, by {rate_text(over)} on average"
        return "exceeds quotas by {} on average, where {} would do; too much goes by {}".format(
            *rates_apart(over, least), link
        )

    @cached_property
    def due(self) -> Floats:
        """The Mbit/s of each priority for which a quota may yield."""
        if not quotas.may_yield(self._gateway):
            return np.zeros(len(self._ranks))
        due = quotas.due(self._gateway, Options("highs"), Clock(_DUE_SECONDS))
        mbit = self._ranks @ (due.units * pairs.worth(self._gateway)).sum(axis=1)
        return np.asarray(np.where(due.proven, mbit, np.inf))

    def _merit(self, allocation: Ints) -> _Merit:
        mbit = allocation[:, :, :FLOW_KINDS] * self._worth
        return _Merit(
            served=self._ranks @ mbit.sum(axis=(0, 2)),
            excess=quotas.excess(self._gateway, self.problem, allocation),
            subflow_step=self.subflow_limits.step_of(allocation),
            shortfall=float((mbit * self.held_back[:, :, :FLOW_KINDS]).sum()),
            cost=float(exact.cost(self.problem, allocation)),
        )


def _first_difference(served: Floats, most: Floats) -> tuple[float, float] | None:
    """The two plans' Mbit/s of the highest priority that they do not serve alike."""
    levels = zip(served.tolist(), most.tolist(), strict=True)
    return next(((own, best) for own, best in levels if abs(own - best) > best * _SAME), None)


def _serves_too_little(served: Floats, most: Floats) -> str | None:
    own, best = _first_difference(served, most) or (0, 0)
    if own >= best * (1 - MARGIN):
        return None
    return "serves {} of a priority of which {} fit".format(*rates_apart(own, best))
