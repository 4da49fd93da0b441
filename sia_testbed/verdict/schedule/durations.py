"""How long a run takes."""

import math

import numpy as np

from ...description import limits
from ...description.digits import figure_text
from ...description.gateway import Gateway, Service
from ...errors import BadInput, quoted
from ...model.numbers import Ints
from ..kinds.traffic import LONGEST_DEFAULT_SECONDS, Traffic, traffic_of
from ..plans.referee import Referee
from . import deadlines
from .failures import find_failures
from .script import Script, read_script
from .stretches import cut_stretches, improvements, last_deadline

SHORTEST_WINDOW = 0.5  # over which a rate is read
_MEASURED_SECONDS = 5  # of a run without changes
_LAST_PHASE_SECONDS = 3  # after the last change's warm-up
_AFTER_DEADLINE_SECONDS = 1.5  # in which a missed deadline shows, and the new rates are measured
_TRACE_SECONDS = 30  # of a trace that are replayed
_PLAN_SECONDS = 2  # that a sparse service waits for the new plan, at least
_ROUNDING = 1 - 1e-6  # a gap of 60 s may have become 60.00001 on its way through a rate


def duration(gateway: Gateway, given: float | None, *, adapt: bool = False) -> float:
    last = _last_change(gateway)
    if given is None:
        return _default(read_script(gateway, last, adapt=adapt))
    if not math.isfinite(given) or given > limits.SECONDS:
        raise BadInput(f"a duration of {given} s is out of range; give up to {limits.SECONDS}")
    if given < (least := longest_warm_up(gateway, adapt=adapt) + SHORTEST_WINDOW):
        raise BadInput(f"a duration of {given:g} s is all warm-up here; give at least {least:g}")
    if given <= last:
        raise BadInput(f"a duration of {given:g} s ends before the change at {last:g} s; give more")
    return given


def notices(gateway: Gateway, given: float | None) -> tuple[str, ...]:
    """Said before the start: the services that are too sparse for this duration."""
    seconds = duration(gateway, given)
    script = read_script(gateway, _last_change(gateway))
    return tuple(
        too_sparse(script, service)
        for service in gateway.services
        if _for_a_round(script, service) > math.ceil(seconds)
    )


def too_sparse(script: Script, service: Service) -> str:
    seconds = _for_a_round(script, service)
    remedy = f"give --duration {seconds}"
    if seconds > limits.SECONDS:
        remedy = f"that needs {seconds:,} s, and a run takes at most {limits.SECONDS:,}"
    return (
        f"each flow of {quoted(service.name)} sends a packet every "
        f"{figure_text(float(service.longest_gap))} s; {remedy}, "
        "or give it fewer flows or smaller packets"
    )


def longest_warm_up(gateway: Gateway, *, adapt: bool = False) -> float:
    delay = float(gateway.longest_delay())
    return max(kind.warm_up(delay, adapt=adapt) for _, kind in _streams(gateway))


def time_for_tcp(script: Script, first: Ints, referee: Referee) -> int:
    """In which TCP comes back from its back-off, and shows its rate under loss. `first` is the
    first plan's allocation."""
    gateway, ends = script.gateway, [0.0]
    if not (waited_for := [(j, kind) for j, kind in _streams(gateway) if kind.is_waited_for]):
        return 0
    stretches = cut_stretches(script, [each for each in find_failures(script) if each.dead])
    edges = np.array([*(each.span[0] for each in stretches), np.inf])
    # At the worst, the gateway does without every link that it may.
    beliefs = [stretch.beliefs(stretch.doubtful)[0] for stretch in stretches]
    solved = (referee.plan(belief) if gateway.changes else None for belief in beliefs)
    plans = [first if plan is None else plan for plan in solved]
    delay = float(gateway.longest_delay())
    for j, kind in waited_for:
        running = [belief.services[j].running for belief in beliefs]
        out = kind.flows_out(np.array([plan[:, j, kind.d].sum() for plan in plans])) * running
        since = retried = 0.0
        for time, before, now in zip(edges.tolist(), [0, *out], out, strict=False):
            if now and not before and time >= retried:
                since = time
            if now < before:
                retried = time + deadlines.back_off(time - since, delay)
                ends.append(retried + kind.settling(delay) + _AFTER_DEADLINE_SECONDS)
        if seconds := sum(kind.under_loss(beliefs[-1], plans[-1][:, j, kind.d])):
            ends.append(stretches[-1].span[0] + seconds)
    return math.ceil(max(ends))


def _streams(gateway: Gateway) -> list[tuple[int, Traffic]]:
    services = enumerate(gateway.services)
    return [
        (j, traffic_of(gateway, s, direction)) for j, s in services for direction in s.directions
    ]


def _last_change(gateway: Gateway) -> float:
    return float(gateway.changes[-1].time) if gateway.changes else 0


def _default(script: Script) -> float:
    gateway = script.gateway
    seconds = longest_warm_up(gateway, adapt=script.adapt)
    if _last_change(gateway):
        seconds += _last_change(gateway) + _LAST_PHASE_SECONDS
        seconds += script.kind.longer_last_phase
    else:
        seconds += _MEASURED_SECONDS
    if gateway.changes:
        seconds = max(seconds, math.ceil(_all_settled(script) + _AFTER_DEADLINE_SECONDS))
    seconds = max([seconds, *(min(round(t.seconds), _TRACE_SECONDS) for t in gateway.traces)])
    for service in gateway.services:
        if service.longest_gap * _ROUNDING <= LONGEST_DEFAULT_SECONDS:
            seconds = max(seconds, _for_a_round(script, service))
        elif not service.command:  # a program's rate is a ceiling, and says less of its packets
            raise BadInput(too_sparse(script, service))
    return seconds


def _all_due(script: Script) -> float:
    """The last deadline of all."""
    failures = find_failures(script)
    due = [last_deadline(script, failures, script.periods[-1])]
    latest = script.periods[-1].span[0] + LONGEST_DEFAULT_SECONDS  # rare probes may take hours
    if script.adapt:
        due += [
            o.back_by + deadlines.ADAPT_TRIAL_SECONDS
            for o in failures
            if o.dead and o.end < math.inf
        ]
        due += [start + deadlines.adapting_back(script.gateway) for start in improvements(script)]
        due.append(max(due) + _AFTER_DEADLINE_SECONDS)  # it is judged several seconds at a time
    return min(max(due), latest)


def _all_settled(script: Script) -> float:
    steady = [s for s in script.gateway.services if s.longest_gap <= LONGEST_DEFAULT_SECONDS]
    return _all_due(script) + max((_settling(script, service) for service in steady), default=0)


def _settling(script: Script, service: Service) -> float:
    delay = max(float(link.delay + link.jitter) for link in script.periods[-1].real.uplinks)
    return max(traffic_of(script.gateway, service, d).settling(delay) for d in service.directions)


def _for_a_round(script: Script, service: Service) -> int:
    """The duration in which each of a service's flows sends a packet after the last change."""
    if not any(map(service.sparse, service.directions)):
        return 0
    gateway, start = script.gateway, 0.0
    if gateway.changes:
        start = _last_change(gateway) + longest_warm_up(gateway) + _PLAN_SECONDS
        start = max(start, _all_due(script) + _settling(script, service))
    return math.ceil(start + float(service.longest_gap) * _ROUNDING)
