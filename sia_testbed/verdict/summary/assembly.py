"""Puts the result together from the checks' findings and the phases' figures."""

from collections.abc import Iterable
from dataclasses import asdict, replace

from ...planning.live.events import Event, LinkChanged, to_json
from ..evidence import Evidence
from ..findings import Finding, Remark
from ..plans.referee import Referee
from ..readings.counters import Way
from ..result import CHECKS, CheckResult, Phase, Result, worst
from ..shares.comparison import Judged
from ..shares.phase import Observed
from . import sentences, totals
from .phases import PhaseTables
from .series import series


def assemble(
    evidence: Evidence,
    observed: list[Observed],
    phases: list[Phase],
    remarks: list[Remark],
) -> Result:
    findings = [each for each in remarks if isinstance(each, Finding)]
    said = sentences.worth_saying(evidence, findings)
    checks = tuple(
        CheckResult(
            check,
            worst(["pass", *(each.verdict for each in findings if each.check == check)]),
            [sentences.in_the_run(evidence, each) for each in said if each.check == check],
        )
        for check in CHECKS
    )
    notes = [sentences.dated(evidence, n, note) for n, p in enumerate(phases) for note in p.notes]
    notes += [sentences.note(evidence, each) for each in remarks if not isinstance(each, Finding)]
    first, recording = phases[0], evidence.recording
    return Result(
        verdict=worst([check.verdict for check in checks]),
        checks=checks,
        findings=tuple(sentences.in_the_run(evidence, each) for each in said),
        notes=(
            *sentences.capture_notes(recording.capture),
            *notes,
            *sentences.ipv6_notes(evidence),
            *sentences.machine_notes(evidence),
        ),
        topology=evidence.gateway.name,
        settings=asdict(evidence.settings),
        plan=replace(first.plan, optimum_cost=evidence.account.claims[0].plan.optimum_cost),
        several_plans=first.several_plans,
        shares=first.shares,
        services=first.services,
        links=first.links,
        cost=first.cost,
        summary=totals.overall([p for p in phases if p.judged] or phases),
        whole_run=totals.whole_run(evidence, phases),
        phases=tuple(phases) if evidence.gateway.changes else (),
        receivers=tuple(map(asdict, totals.receivers(evidence))),
        events=tuple(to_json(event) for event in recording.events if _worth_keeping(event)),
        series=series(evidence, [each.course for each in observed]),
        environment=asdict(recording.environment),
        logs=recording.logs,
        captures=recording.capture.files if recording.capture else {},
    )


def _worth_keeping(event: Event) -> bool:
    """Of the time before the traffic, only that a link was found dead."""
    return event.time > 0 or isinstance(event, LinkChanged)


def phase_tables(
    evidence: Evidence,
    observed: Iterable[Observed],
    judged: list[dict[Way, Judged]],
    remarks: list[Remark],
) -> list[Phase]:
    findings = [each for each in remarks if isinstance(each, Finding)]
    said = sentences.worth_saying(evidence, findings)
    sia = evidence.referee
    if sia.planner.policy != "sia":
        sia = Referee(replace(sia.planner, policy="sia"))
    phases, before = [], None
    for n, phase in enumerate(observed):
        own = [each for each in findings if sentences.phase_of(evidence, each) == n]
        own_said = [
            sentences.in_its_phase(evidence, each)
            for each in said
            if sentences.phase_of(evidence, each) == n
        ]
        notes = sentences.phase_notes(evidence, phase, judged[n])
        tables = PhaseTables(evidence, phase, judged[n], own)
        phases.append(tables.phase(before, sia, own_said, notes))
        before = phase
    return phases
