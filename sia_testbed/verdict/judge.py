"""A recording and the gateway's decisions become a result."""

from dataclasses import asdict, replace

from ..boundary.recording import Recording
from ..description.gateway import Gateway
from ..errors import NO_IPV6, quoted
from ..planning.events import to_json
from ..planning.live import LivePlanner
from . import doubts, totals
from .phases import Phases
from .rates import Rates
from .result import Result, Settings, worst
from .series import series


def judge(gateway: Gateway, live: LivePlanner, recording: Recording, settings: Settings) -> Result:
    rates = Rates(gateway, recording)
    found = Phases(gateway, live, recording, rates, settings).all()
    phases = [phase for phase, _ in found]
    receivers = doubts.receivers(gateway, recording, settings.tolerance)
    doubted = [
        *doubts.disagreements(receivers, recording),
        *doubts.silent_programs(gateway, recording, rates),
        *doubts.never_judged(phases),
    ]
    verdicts = [phase.verdict for phase in phases if phase.judged]
    verdict = worst([*verdicts, "inconclusive"] if doubted else verdicts)

    def dated(start: float, sentence: str) -> str:
        return f"from {start:g} s: {sentence}" if gateway.changes else sentence

    findings = [dated(p.start, finding) for p in phases for finding in p.findings]
    notes = [dated(p.start, note) for p in phases for note in p.notes if note not in doubted]
    notes += [
        f"the host of {quoted(gateway.services[j].name)} tried IPv6, but {NO_IPV6}"
        for j in recording.tried_ipv6
        if verdict == "fail" or not any(NO_IPV6 in doubt for doubt in doubted)
    ]
    first = phases[0]
    return Result(
        verdict=verdict,
        findings=(*findings, *(doubted if verdict != "fail" else ())),
        notes=tuple(notes),
        topology=gateway.name,
        settings=asdict(settings),
        plan=replace(first.plan, optimum_cost=live.decisions[0].plan.optimum_cost),
        shares=first.shares,
        services=first.services,
        links=first.links,
        cost=first.cost,
        summary=totals.overall([p for p in phases if p.judged] or phases),
        phases=tuple(phases) if gateway.changes else (),
        receivers=tuple(map(asdict, receivers)),
        events=tuple(to_json(event) for event in recording.events if event.time > 0),
        series=series(gateway, recording, rates, [course for _, course in found], adapt=live.adapt),
        environment=asdict(recording.environment),
        logs=recording.logs,
    )
