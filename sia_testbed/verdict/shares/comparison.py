"""In each phase, did every share and every service deliver what was predicted?

This spans steering and links together, so that two errors cannot each use up the tolerance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...description.units import rate_text
from ...model.numbers import Floats
from ..allowance import Comparison, Reason
from ..causes.explain import explain
from ..causes.miss import Cause, Miss
from ..evidence import Evidence
from ..findings import Excuse, Finding, Remark
from ..readings.counters import Way
from ..windows import deadlines
from ..windows.durations import too_sparse
from ..windows.spans import length
from ..windows.warm_ups import SHORTEST_WINDOW
from .allowances import ShareAllowances
from .phase import Observed

_TOO_SHORT = "no phase was long enough for its rates; raise --duration or space the changes"
_DENSE_PACKETS = 10  # a second, of each flow: then one that is misplaced shows within a second
_HOLLOW = 0.5  # of its demand: a service that needs so much allowed for was not really judged


@dataclass(frozen=True)
class Judged:
    """One way in one phase."""

    remarks: tuple[Remark, ...] = ()
    not_judged: str | None = None  # why not
    predicted_range: tuple[float, float] | None = None


def judge_shares(
    evidence: Evidence, phase: Observed, way: Way, wrong_plans: list[Finding]
) -> Judged:
    reading, span = phase.readings[way], phase.period.span
    links, total = _compare(evidence, phase, way)
    held = _range(evidence, way, total)
    if not phase.windows[way].long_enough:
        return Judged(not_judged=_TOO_SHORT, predicted_range=held)
    if not reading.whole_round:
        return Judged(not_judged=too_sparse(evidence.script, evidence.service(way)))

    off = [i for i, link in enumerate(links) if not link.holds]
    needed = {a.reason: c for c in (total, *links) for a in c.needed}
    if not off and total.holds:
        if why := _hollow(evidence, phase, way, needed):
            return Judged(not_judged=why, predicted_range=held)
        if reading.delivered.any() or not total.needed:
            excuses = (
                Excuse(way, span, reason, f"{rate_text(abs(each.error))} off")
                for reason, each in needed.items()
            )
            return Judged(tuple(excuses), predicted_range=held)

    # From here on it has missed. No allowance excuses a service that delivered nothing.
    in_all = not total.holds or not off
    worst = max((links[i] for i in off), key=lambda link: abs(link.error), default=total)
    used = np.flatnonzero(phase.predicted(way) + reading.delivered + reading.offered).tolist()
    error = max(abs(worst.error), abs(total.error))
    cause = explain(Miss(evidence, phase, way, used if in_all else off, error, wrong_plans))
    if Reason.CHANCE in needed and total.holds and not off:
        cause = Cause("links", None, "all its packets were lost by chance; raise --duration")
    if not cause.verdict:
        return Judged(not_judged=cause.text, predicted_range=held)
    where = f" on {evidence.link_name(next(i for i in off if links[i] is worst))}" if off else ""
    like = worst.due if held else evidence.demand(way)
    text = (
        f"{evidence.who(way)}{where}: {rate_text(worst.measured, like)} measured, "
        f"{rate_text(worst.due, like)} predicted: {cause.text}"
    )
    finding = Finding(cause.check, cause.verdict, span, text, way, tuple(off), in_all)
    return Judged((finding,), predicted_range=held)


def findings(evidence: Evidence, judged: list[dict[Way, Judged]]) -> Iterator[Finding]:
    """Those of every phase. And a service may sit a phase out, but not all in which it runs."""
    for phase in judged:
        yield from (r for each in phase.values() for r in each.remarks if isinstance(r, Finding))
    for way in evidence.ways:
        pairs = zip(evidence.script.periods, judged, strict=True)
        own = [(p, phase[way].not_judged) for p, phase in pairs if p.real.services[way.j].running]
        if own and all(why for _, why in own) and not _judged_by_the_second(evidence, way):
            why = max(own, key=lambda each: length(each[0].span))[1]
            yield Finding("steering", "inconclusive", None, f"{evidence.who(way)}: {why}", way)


def _judged_by_the_second(evidence: Evidence, way: Way) -> bool:
    """Dense and even flows are, by `steering` and `links`, if their source kept its rate."""
    got, packets = evidence.got[way], evidence.service(way).flow_packets(way.direction)
    seconds = got.running * length(evidence.script.span)
    kept_up = got.sent >= got.demand * (1 - evidence.tolerance - deadlines.START_SECONDS / seconds)
    unsettled = evidence.plans.bounds(way).unsettled & evidence.running(way)
    settled = seconds - evidence.counters.seconds[unsettled].sum() >= SHORTEST_WINDOW
    return evidence.even(way) and packets >= _DENSE_PACKETS and settled and kept_up


def _compare(evidence: Evidence, phase: Observed, way: Way) -> tuple[list[Comparison], Comparison]:
    """Each link's share, and the service's total."""
    measured, predicted = phase.readings[way].delivered, phase.predicted(way)
    allowances = ShareAllowances(evidence, phase, way)
    tolerance = evidence.tolerance * evidence.demand(way)
    tolerances: Floats = np.full(len(predicted), tolerance)
    ranged = phase.prediction.swing[:, way.j, way.d] > 0
    if ranged.any():  # its range is the limit, however much more it demands
        tolerances[ranged] = 0
        tolerance = evidence.tolerance * float(predicted[~ranged].sum())
    links = [
        Comparison(measured[i], predicted[i], tolerances[i], allowances.on(i))
        for i in range(len(predicted))
    ]
    return links, Comparison(measured.sum(), predicted.sum(), tolerance, allowances.in_all())


def _range(evidence: Evidence, way: Way, total: Comparison) -> tuple[float, float] | None:
    swing = sum(each.under for each in total.allowances if each.reason is Reason.TCP_RANGE)
    if not swing:
        return None
    width = swing + total.tolerance
    return max(total.due - width, 0), min(total.due + width, evidence.demand(way))


def _hollow(
    evidence: Evidence, phase: Observed, way: Way, needed: dict[Reason, Comparison]
) -> str | None:
    """Why a service was not judged, if it passes only because it may still have been on its way."""
    for reason, text in (
        (Reason.BACK_OFF, "TCP may still be backing off after its outage; raise --duration"),
        (Reason.MOVES, "its flows may still have been moving; space the changes further apart"),
    ):
        if comparison := needed.get(reason):
            size = sum(comparison.size(a) for a in comparison.allowances if a.reason is reason)
            silent = not phase.readings[way].delivered.any()
            if silent or (size > _HOLLOW * evidence.demand(way) and not evidence.script.adapt):
                return text
    return None
