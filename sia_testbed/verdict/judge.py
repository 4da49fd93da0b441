"""A recording and the gateway's decisions become a result."""

import itertools
from dataclasses import asdict, dataclass
from typing import Any, TypeVar

import numpy as np

from ..boundary.recording import Recording
from ..description.gateway import DIRECTIONS, Gateway
from ..errors import quoted
from ..model.numbers import Floats
from ..planning.events import Event, Installed, LinkChanged, Moved, to_json
from ..planning.live import REPLAN_SECONDS, LivePlanner
from ..planning.plan import Plan
from . import phase
from .causes import Evidence
from .phase import rounded
from .rates import Rates
from .recovery import recovery
from .result import Phase, ReceiverResult, Result, Settings, Summary, Verdict, worst

E = TypeVar("E", bound=Event)
SHORTEST_WINDOW = 0.5
_SERIES_SECONDS, _SERIES_POINTS = 0.2, 600


def warm_up(gateway: Gateway) -> float:
    """The seconds that are left out at the start of every phase."""
    delay = max(float(uplink.delay) for uplink in gateway.uplinks)
    # TCP needs several round trips to reach its rate.
    trips = 10 if any(s.protocol == "tcp" for s in gateway.services) else 1
    return max(3.0 if gateway.has_programs else 1.0, 2 * delay * trips)


def judge(gateway: Gateway, live: LivePlanner, recording: Recording, settings: Settings) -> Result:
    rates = Rates(gateway, recording)
    phases = _Phases(gateway, live, recording, rates, settings).all()
    findings = [
        f"from {p.start:g} s: {finding}" if gateway.changes else finding
        for p in phases
        for finding in p.findings
    ]
    verdicts = [p.verdict for p in phases if p.judged]
    receivers = _receivers(gateway, recording, settings.tolerance)
    doubts = _disagreements(receivers) + _silent_programs(gateway, rates)
    if not verdicts:
        doubts.append("no phase was long enough to judge; raise --duration or space the changes")
    verdict = worst([*verdicts, "inconclusive" if doubts else "pass"])
    first = phases[0]
    return Result(
        verdict=verdict,
        findings=(*findings, *(doubts if verdict != "fail" else ())),
        topology=gateway.name,
        settings=asdict(settings),
        plan=first.plan,
        shares=first.shares,
        services=first.services,
        links=first.links,
        cost=first.cost,
        summary=_overall([p for p in phases if p.judged] or phases),
        phases=tuple(phases) if gateway.changes else (),
        receivers=tuple(map(asdict, receivers)),
        events=tuple(to_json(event) for event in recording.events if event.time > 0),
        series=_series(gateway, rates, recording.duration),
        environment=asdict(recording.environment),
        logs=recording.logs,
    )


@dataclass(frozen=True)
class _Phases:
    gateway: Gateway
    live: LivePlanner
    recording: Recording
    rates: Rates
    settings: Settings

    def all(self) -> list[Phase]:
        groups = [list(g) for _, g in itertools.groupby(self.gateway.changes, lambda c: c.time)]
        scripted = [0.0, *(float(group[0].time) for group in groups), self.recording.duration]
        actual = [0.0, *self.recording.applied, self.recording.samples[-1].time]
        truth, plan, before = self.gateway, self.live.decisions[0].plan, None
        phases = []
        for n, changes in enumerate([[], *groups]):
            start, end = actual[n], actual[n + 1]
            truth = truth.after(changes)
            if changes:
                plan = self._right_plan(truth, plan, end)
            span, judged = self._window(start, end, first=not changes)
            window = self.rates.window(*span)
            prediction = phase.expect(truth, plan, window)
            tolerance = self.settings.tolerance
            evidence = Evidence(truth, prediction, window, tolerance, self.settings.steering)
            shares, services, findings = phase.compare(evidence)
            links, cost = phase.links(evidence, self.recording, span), phase.cost(evidence, plan)
            verdicts: list[Verdict] = [*(s.verdict for s in shares), *(s.verdict for s in services)]
            phases.append(
                Phase(
                    start=scripted[n],
                    end=scripted[n + 1],
                    changes=tuple(map(str, changes)),
                    window=(round(span[0], 3), round(span[1], 3)),
                    judged=judged,
                    verdict=worst(verdicts) if judged else "inconclusive",
                    findings=tuple(findings) if judged else (),
                    recovery_seconds=self._recovery(
                        truth, before, prediction.delivered, start, end
                    ),
                    moved_flows=sum(e.flows for e in self._events(Moved, start, end)),
                    plan=plan,
                    shares=tuple(shares),
                    services=tuple(services),
                    links=tuple(links),
                    cost=cost,
                    summary=phase.summary(services, links, cost),
                )
            )
            before = prediction.delivered
        return phases

    def _events(self, kind: type[E], start: float, end: float) -> list[E]:
        return [e for e in self.recording.events if isinstance(e, kind) and start <= e.time < end]

    def _right_plan(self, truth: Gateway, previous: Plan, end: float) -> Plan:
        """The plan for the links as the script left them, whatever the gateway believed.

        A link that is back but held out for flapping counts as down. Plans of equal cost can
        differ, so where the gateway planned for this very state, its plan is the one.
        """
        states = {e.link: e.state for e in self._events(LinkChanged, 0, end)}
        dead = [u.name for u in truth.uplinks if u.state != "up" or states.get(u.name) == "held"]
        state = truth.with_dead(dead)
        last = [d for d in self.live.decisions if d.time - self.recording.started < end][-1]
        if (last.gateway.uplinks, last.gateway.services) == (state.uplinks, state.services):
            return last.plan
        return self.live.planner.plan(state, previous)

    def _window(self, start: float, end: float, *, first: bool) -> tuple[tuple[float, float], bool]:
        """The stretch to measure, and whether it is long enough to judge."""
        settled = start + warm_up(self.gateway)
        if not first:
            # A link's return is put off on purpose, and the solver has its allowance. Nothing
            # else may be late.
            returns = [e.time for e in self._events(LinkChanged, start, end) if e.state == "up"]
            settled = max([settled, *(time + warm_up(self.gateway) for time in returns)])
            plans = self._events(Installed, start, min(settled + REPLAN_SECONDS, end))
            settled = max([settled, *(e.time + SHORTEST_WINDOW for e in plans)])
        if end - settled >= SHORTEST_WINDOW * 0.9:
            return (settled, end), True
        return ((start + end) / 2, end), False

    def _recovery(
        self, truth: Gateway, before: Floats | None, after: Floats, start: float, end: float
    ) -> float | None:
        return 0.0 if before is None else recovery(truth, self.rates, before, after, start, end)


def _receivers(gateway: Gateway, recording: Recording, tolerance: float) -> list[ReceiverResult]:
    rows = []
    for receipt in recording.receipts:
        service = gateway.services[receipt.service]
        # A flow's opening packets may pass before it is shed, and its last ones are not totalled.
        slack = tolerance * receipt.least + 4 * service.flows * service.packet
        rows.append(
            ReceiverResult(
                service=service.name,
                direction=receipt.direction,
                received_bytes=receipt.received,
                link_bytes=[receipt.least, receipt.most],
                agrees=receipt.least - slack <= receipt.received <= receipt.most + slack,
            )
        )
    return rows


def _disagreements(receivers: list[ReceiverResult]) -> list[str]:
    return [
        f"{quoted(row.service)} {row.direction}: the receiver counted "
        f"{row.received_bytes} bytes and the links {row.link_bytes[0]}: "
        "this machine lost packets past the links"
        for row in receivers
        if not row.agrees
    ]


def _silent_programs(gateway: Gateway, rates: Rates) -> list[str]:
    return [
        f"{quoted(service.name)}: its program sent nothing to or from $SIA_SERVER; see its log"
        for j, service in enumerate(gateway.services)
        if service.command and not rates.totals["sent"][-1, :, j].any()
    ]


def _overall(phases: list[Phase]) -> Summary:
    def mean(name: str) -> Any:
        known = [p for p in phases if getattr(p.summary, name) is not None]
        values, weights = (
            [getattr(p.summary, name) for p in known],
            [p.end - p.start for p in known],
        )
        return rounded(np.average(values, weights=weights)) if known else None

    return Summary(*map(mean, ("demand_mbit", "delivered_mbit", "loss_percent", "rtt_ms", "cost")))


def _series(gateway: Gateway, rates: Rates, duration: float) -> dict[str, Any]:
    edges = np.linspace(
        0, duration, min(max(round(duration / _SERIES_SECONDS), 1), _SERIES_POINTS) + 1
    )
    delivered = rates.totals["delivered"]
    return {
        "time": ((edges[:-1] + edges[1:]) / 2).round(3).tolist(),
        "shares": [
            {
                "service": gateway.services[j].name,
                "link": gateway.uplinks[i].name,
                "direction": DIRECTIONS[d],
                "mbit": (np.diff(np.interp(edges, rates.times, delivered[:, i, j, d])) / edges[1])
                .round(5)
                .tolist(),
            }
            for i, j, d in zip(*np.nonzero(delivered[-1]), strict=True)
        ],
    }
