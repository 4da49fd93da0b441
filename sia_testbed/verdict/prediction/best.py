"""What could have been done by one who knew the real links at every moment."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway, Uplink
from ...model.network import FLOW_KINDS, tcp_parts
from ...model.numbers import Floats
from ..plans.referee import Referee
from ..schedule.spans import Span, length, pieces
from .capacity import real_mbit
from .cost import paid
from .course import queue_mbit
from .steady import Predictor

_STEP_SECONDS = 1  # of a trace, for which one plan holds
_MOST_STEPS = 120  # each takes a solve
_MOST_AMOUNTS = 50_000  # in the bound's linear program, which then takes under a second
_LEAST_MBIT = Fraction(1, 10**6)  # of a link that has stopped: the model has no capacity of 0
_LUCKY_TCP = 1.3  # the top of its predicted range


def moments(gateway: Gateway, span: Span, most: int = _MOST_STEPS) -> list[Span]:
    """A phase's span, in parts within which its links count as steady."""
    return pieces(span, max(_STEP_SECONDS, length(span) / most)) if gateway.traces else [span]


def as_it_was(gateway: Gateway, span: Span) -> Gateway:
    """With links that declare what they really carried."""

    def real(uplink: Uplink) -> Uplink:
        alive = uplink.changed({"state": "up"})
        up, down = (Fraction(f"{real_mbit(alive, d, span):.6g}") for d in DIRECTIONS)
        rates = {"up": max(up, _LEAST_MBIT), "down": max(down, _LEAST_MBIT)}
        uplink = uplink.changed({"derate": Fraction(1)})
        return replace(uplink, **rates, up_trace=None, down_trace=None)  # type: ignore[arg-type]

    return replace(gateway, uplinks=tuple(map(real, gateway.uplinks)), changes=())


def best_cost(gateway: Gateway, span: Span, referee: Referee, predictor: Predictor) -> float | None:
    """Of the referee's plans for the real links; None if it had no time to tell."""
    costs = []
    for moment in moments(gateway, span):
        real = as_it_was(gateway, moment)
        if (plan := referee.plan(real)) is None:
            return None
        prediction = predictor.predict(real, plan)
        costs.append(paid(real, plan, prediction.active, prediction.delivered))
    return float(np.mean(costs))


def most_mbit(gateway: Gateway, span: Span, usage: Floats, wanted: Floats) -> float:
    """A bound on what any gateway could deliver of `wanted`, which is [service, direction].

    It may cut flows into any parts, ignore priorities, and use a traced link's queue to bridge a
    fall. Acknowledgements take no room.
    """
    import highspy  # which only a run that has lost something must wait for

    places = [
        (i, j, d)
        for i, uplink in enumerate(gateway.uplinks)
        for j, d in np.argwhere(wanted > 0).tolist()
        if uplink.going(DIRECTIONS[d]).state == "up" and gateway.services[j].may_use(uplink)
    ]
    if not places:
        return 0
    steps = moments(gateway, span, min(max(_MOST_AMOUNTS // len(places), 1), _MOST_STEPS))
    reached = np.minimum(tcp_parts(gateway)[:, :, :FLOW_KINDS] * _LUCKY_TCP, 1)
    model = highspy.Highs()
    model.silent()
    model.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def amount(most: float, worth: float = 0) -> int:
        model.addCol(worth, 0, most, 0, [], [])
        return int(model.getNumCol() - 1)

    def limit(most: float, weights: dict[int, float]) -> None:
        model.addRow(-highspy.kHighsInf, most, len(weights), list(weights), list(weights.values()))

    # Amounts are parts of a service's rate, so that tiny rates stay clear of HiGHS's tolerances.
    total, queued = wanted.sum(), dict[tuple[int, int], int]()
    for step in steps:
        by_way: dict[tuple[int, int], dict[int, float]] = {}
        by_wire: dict[tuple[int, int], dict[int, float]] = {}
        for i, j, d in places:
            service, uplink = gateway.services[j], gateway.uplinks[i]
            kept = 1 - float(service.loss_on(uplink.going(DIRECTIONS[d])))
            column = amount(1 if service.command else reached[i, j, d], wanted[j, d] * kept / total)
            units = wanted[j, d] / float(service.unit_rate(DIRECTIONS[d]))
            by_way.setdefault((j, d), {})[column] = 1
            declared = float(uplink.capacity(DIRECTIONS[d]))
            by_wire.setdefault((i, d), {})[column] = units * usage[i, j, d, d] / declared
        for weights in by_way.values():
            limit(1, weights)
        for (i, d), weights in by_wire.items():
            uplink, direction = gateway.uplinks[i], DIRECTIONS[d]
            declared = float(uplink.capacity(direction))
            if uplink.trace(direction):
                before = {queued[i, d]: 1.0} if (i, d) in queued else {}
                queued[i, d] = amount(queue_mbit(gateway, i, direction) / length(step) / declared)
                weights = {**weights, **before, queued[i, d]: -1}
            limit(real_mbit(uplink, direction, step) / declared, weights)
    model.run()
    return float(model.getObjectiveValue()) * total / len(steps)
