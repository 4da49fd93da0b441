"""In each phase, did every share and every service deliver what was predicted?"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...description.units import rate_text, rates_apart
from ...model.numbers import Floats
from ..allowance import Comparison, Reason
from ..causes.explain import explain
from ..causes.miss import Miss
from ..evidence import Evidence
from ..findings import Excuse, Finding, Remark
from ..readings.counters import Way
from ..windows import deadlines
from ..windows.durations import too_sparse
from ..windows.spans import length
from ..windows.warm_ups import SHORTEST_WINDOW
from .allowances import ShareAllowances
from .phase import Observed

_DENSE_PACKETS = 10  # a second, of each flow: then one that is misplaced shows within a second
_HOLLOW = 0.5  # of its demand: a service that needs so much allowed for was not really judged


@dataclass(frozen=True)
class Judged:
    """One way in one phase."""

    remarks: tuple[Remark, ...] = ()
    not_judged: str | None = None  # why not
    by_the_second: bool = False  # whether that stands in, since no phase could judge its mean rate


def judge_shares(
    evidence: Evidence, phase: Observed, way: Way, wrong_plans: list[Finding]
) -> Judged:
    if not phase.windows[way].long_enough:
        return Judged(not_judged=f"no phase was long enough for its rates; {_more_time(evidence)}")
    if not phase.readings[way].whole_round:
        return Judged(not_judged=too_sparse(evidence.script, evidence.service(way)))

    shares, total = _compare(evidence, phase, way)
    if not all(each.holds for each in (total, *shares)):
        return _missed(evidence, phase, way, shares, total, wrong_plans)
    needed = {allowance.reason: each for each in (total, *shares) for allowance in each.needed}
    if why := _hollow(evidence, phase, way, needed):
        return Judged(not_judged=why)
    if total.needed and not total.measured:  # no allowance excuses that
        return _missed(evidence, phase, way, shares, total, wrong_plans)
    excuses = (
        Excuse(way, phase.period.span, reason, f"{rate_text(abs(each.error))} off")
        for reason, each in needed.items()
    )
    return Judged(tuple(excuses))


def _more_time(evidence: Evidence) -> str:
    """Flows also move without any change, as when a trace stops."""
    if evidence.gateway.changes:
        return "raise --duration, or space the changes further apart"
    return "raise --duration"


def _missed(
    evidence: Evidence,
    phase: Observed,
    way: Way,
    shares: list[Comparison],
    total: Comparison,
    wrong_plans: list[Finding],
) -> Judged:
    reading = phase.readings[way]
    off = [i for i, share in enumerate(shares) if not share.holds]
    in_all = not total.holds or not off
    link = max(off, key=lambda i: abs(shares[i].error), default=None)
    worst = total if link is None else shares[link]
    used = np.flatnonzero(phase.predicted(way) + reading.delivered + reading.offered).tolist()
    error = max(abs(worst.error), abs(total.error))
    cause = explain(Miss(evidence, phase, way, used if in_all else off, error, wrong_plans))
    if not cause.verdict:
        return Judged(not_judged=cause.text)
    where = "" if link is None else f" on {evidence.link_name(link)}"
    like = worst.due if predicted_range(evidence, phase, way) else evidence.demand(way)
    measured, due = rates_apart(worst.measured, worst.due, like)
    text = f"{evidence.who(way)}{where}: {measured} measured, {due} predicted: {cause.text}"
    finding = Finding(cause.check, cause.verdict, phase.period.span, text, way, tuple(off), in_all)
    return Judged((finding,))


def judge_phases(
    evidence: Evidence, observed: Iterable[Observed], wrong_plans: list[Finding]
) -> list[dict[Way, Judged]]:
    phases, judged = [], []
    for phase in observed:
        phases.append(phase)
        judged.append({w: judge_shares(evidence, phase, w, wrong_plans) for w in evidence.ways})
    for way in evidence.ways:
        if _why_never_judged(evidence, judged, way) and _judged_by_the_second(evidence, way):
            for phase, own in zip(phases, judged, strict=True):
                own[way] = replace(own[way], by_the_second=phase.windows[way].long_enough)
    return judged


def findings(evidence: Evidence, judged: list[dict[Way, Judged]]) -> Iterator[Finding]:
    """Those of every phase. And a service may sit a phase out, but not all in which it runs."""
    for phase in judged:
        yield from (r for each in phase.values() for r in each.remarks if isinstance(r, Finding))
    for way in evidence.ways:
        why = _why_never_judged(evidence, judged, way)
        if why and not _judged_by_the_second(evidence, way):
            yield Finding("steering", "inconclusive", None, f"{evidence.who(way)}: {why}", way)


def _why_never_judged(evidence: Evidence, judged: list[dict[Way, Judged]], way: Way) -> str | None:
    """The reason of its longest phase, if its rate was judged in none in which it runs."""
    pairs = zip(evidence.script.periods, judged, strict=True)
    own = [(p, phase[way].not_judged) for p, phase in pairs if p.real.services[way.j].running]
    if not own or not all(why for _, why in own):
        return None
    return max(own, key=lambda each: length(each[0].span))[1]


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
    by_link, in_all = _tolerances(evidence, phase, way)
    shares = [
        Comparison(measured[i], predicted[i], by_link[i], allowances.on(i))
        for i in range(len(predicted))
    ]
    return shares, Comparison(measured.sum(), predicted.sum(), in_all, allowances.in_all())


def _tolerances(evidence: Evidence, phase: Observed, way: Way) -> tuple[Floats, float]:
    """Of each share, and of the total. Where TCP has a range, that is the limit in their place,
    however much more it demands."""
    ranged = phase.prediction.swing[:, way.j, way.d] > 0
    demand = evidence.demand(way)
    if way in phase.predictor.lent:  # it asked for as much as it borrowed
        demand = max(demand, float(phase.predicted(way).sum()))
    by_link = np.where(ranged, 0, evidence.tolerance * demand)
    if evidence.service(way).multipath:
        # The range of a sliver may be less than one packet. So the two together are at least this.
        of_the_connection = evidence.tolerance * phase.predicted(way).sum()
        by_link = np.maximum(by_link, of_the_connection - phase.prediction.swing[:, way.j, way.d])
    whole = phase.predicted(way)[~ranged].sum() if ranged.any() else demand
    return by_link, evidence.tolerance * float(whole)


def predicted_range(evidence: Evidence, phase: Observed, way: Way) -> tuple[float, float] | None:
    if not (swing := float(phase.prediction.swing[:, way.j, way.d].sum())):
        return None
    due, width = float(phase.predicted(way).sum()), swing + _tolerances(evidence, phase, way)[1]
    return max(due - width, 0), min(due + width, evidence.demand(way))


def _all_waited(evidence: Evidence, phase: Observed, way: Way) -> bool:
    """Whether a window was over before any of a multipath service's bytes were due in order."""
    reading = phase.readings[way]
    if not evidence.service(way).multipath or reading.delivered.any():
        return False
    first, last = evidence.counters.between(reading.span)
    rightly, too_long = (each.sum(axis=1) for each in evidence.waiting(way, reading.span))
    return bool(rightly[last] > rightly[first] and not too_long[first:last].any())


def _hollow(
    evidence: Evidence, phase: Observed, way: Way, needed: dict[Reason, Comparison]
) -> str | None:
    """Why a service was not judged, if so much was allowed for that passing shows nothing."""
    if Reason.CHANCE in needed and not phase.readings[way].delivered.any():
        return "all its packets were lost by chance; raise --duration"
    if _all_waited(evidence, phase, way):
        return f"all of it that crossed was waiting for earlier bytes; {_more_time(evidence)}"
    for reason, text in (
        (Reason.BACK_OFF, "TCP may still be backing off after its outage; raise --duration"),
        (Reason.MOVES, f"its flows may still have been moving; {_more_time(evidence)}"),
    ):
        if comparison := needed.get(reason):
            size = sum(comparison.size(a) for a in comparison.allowances if a.reason is reason)
            silent = not phase.readings[way].delivered.any()
            if silent or (size > _HOLLOW * evidence.demand(way) and not evidence.script.adapt):
                return text
    return None
