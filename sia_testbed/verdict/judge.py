"""A recording and the gateway's decisions become a result."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..boundary.recording import Recording
from ..description.gateway import DIRECTIONS, Gateway
from ..errors import NO_IPV6, quoted
from ..planning.events import to_json
from ..planning.live import LivePlanner
from . import doubts, totals
from .phases import Phases
from .rates import Rates
from .result import Result, Settings, worst

_SERIES_SECONDS, _SERIES_POINTS = 0.2, 600


def judge(gateway: Gateway, live: LivePlanner, recording: Recording, settings: Settings) -> Result:
    rates = Rates(gateway, recording)
    phases = Phases(gateway, live, recording, rates, settings).all()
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
        plan=first.plan,
        shares=first.shares,
        services=first.services,
        links=first.links,
        cost=first.cost,
        summary=totals.overall([p for p in phases if p.judged] or phases),
        phases=tuple(phases) if gateway.changes else (),
        receivers=tuple(map(asdict, receivers)),
        events=tuple(to_json(event) for event in recording.events if event.time > 0),
        series=_series(gateway, rates, recording.duration),
        environment=asdict(recording.environment),
        logs=recording.logs,
    )


def _series(gateway: Gateway, rates: Rates, duration: float) -> dict[str, Any]:
    points = min(max(round(duration / _SERIES_SECONDS), 1), _SERIES_POINTS)
    edges, shares = np.linspace(0, duration, points + 1), []
    for j, service in enumerate(gateway.services):
        for d, direction in enumerate(DIRECTIONS):
            delivered = rates.track(j, direction).mbit("delivered")
            places = 5 if service.rate(direction) >= 0.01 else 10
            for i in np.flatnonzero(delivered[-1]):
                mbit = np.diff(np.interp(edges, rates.times, delivered[:, i])) / edges[1]
                names = {"service": service.name, "link": gateway.uplinks[i].name}
                line = {**names, "direction": direction, "mbit": mbit.round(places).tolist()}
                shares.append(((i, j, d), line))
    return {
        "time": ((edges[:-1] + edges[1:]) / 2).round(3).tolist(),
        "shares": [line for _, line in sorted(shares, key=lambda share: share[0])],
    }
