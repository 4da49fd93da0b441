"""Rates and round trips over time, for the report's plots."""

import itertools
import math
from typing import Any

import numpy as np

from ...boundary.recording import Recording
from ...description.gateway import DIRECTIONS, Gateway
from ...model.numbers import Floats
from ...planning.live.events import Estimated
from ..evidence import Evidence
from ..prediction.capacity import real_mbit
from ..prediction.course import Course
from ..readings.counters import Way
from ..readings.round_trips import pings_of, trips_over_time

_STEP_SECONDS, _MOST_POINTS = 0.2, 600


def series(evidence: Evidence, courses: list[Course]) -> dict[str, Any]:
    gateway, recording, counters = evidence.gateway, evidence.recording, evidence.counters
    points = min(max(round(recording.duration / _STEP_SECONDS), 1), _MOST_POINTS)
    edges = np.linspace(0, recording.duration, points + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    starts = np.concatenate([course.edges[:-1] for course in courses])

    def measured(total: Floats) -> list[float]:
        return _listed(np.diff(np.interp(edges, counters.times, total)) / edges[1])

    def predicted(parts: list[Floats]) -> list[float]:
        fine = np.linspace(0, recording.duration, points * 10, endpoint=False) + edges[1] / 20
        steps = np.concatenate(parts)[np.searchsorted(starts, fine, side="right") - 1]
        return _listed(steps.reshape(points, -1).mean(axis=1))

    shares, services, links = [], [], []
    for (j, service), (d, direction) in itertools.product(
        enumerate(gateway.services), enumerate(DIRECTIONS)
    ):
        delivered = counters.track(Way(j, d)).goodput()
        for i in np.flatnonzero(delivered[-1]).tolist():
            names = {
                "service": service.name,
                "link": gateway.uplinks[i].name,
                "direction": direction,
            }
            shares.append(((i, j, d), {**names, "mbit": measured(delivered[:, i])}))
        if service.rate(direction):
            mbit = predicted([course.services[:, j, d] for course in courses])
            services.append({"service": service.name, "direction": direction, "mbit": mbit})
    states = [evidence.script.at(time).real for time in middles]
    for (i, uplink), (d, direction) in itertools.product(
        enumerate(gateway.uplinks), enumerate(DIRECTIONS)
    ):
        spans = zip(states, itertools.pairwise(edges.tolist()), strict=True)
        links.append(
            {
                "link": uplink.name,
                "direction": direction,
                "capacity_mbit": _listed(
                    [real_mbit(state.uplinks[i], direction, span) for state, span in spans]
                ),
                "estimate_mbit": _estimates(recording, states, middles, i, direction)
                if evidence.script.adapt
                else None,
                "wire_mbit": measured(counters.crossed[:, i, d]),
                "predicted_wire_mbit": predicted([course.wire[:, i, d] for course in courses]),
            }
        )
    return {
        "time": middles.round(3).tolist(),
        "shares": [line for _, line in sorted(shares, key=lambda share: share[0])],
        "predicted": services,
        "links": links,
        "round_trips": [_round_trips(evidence, way, edges) for way in evidence.ways],
    }


def _round_trips(evidence: Evidence, way: Way, edges: Floats) -> dict[str, Any]:
    pings, ledger = pings_of(evidence.recording, way.j), evidence.ledgers[way]
    trips = trips_over_time(evidence.gateway, pings, evidence.counters, ledger, edges)
    return {
        "service": evidence.service(way).name,
        "direction": way.direction,
        "ms": [None if math.isnan(ms) else round(ms, 3) for ms in trips.tolist()],
    }


def _listed(values: Floats | list[float]) -> list[float]:
    return list(np.round(values, 5 if np.max(values) >= 0.01 else 10).tolist())


def _estimates(
    recording: Recording, states: list[Gateway], times: Floats, link: int, direction: str
) -> list[float]:
    name = states[0].uplinks[link].name
    own = [e for e in recording.events if isinstance(e, Estimated) and e.link == name]
    found = []
    for state, n in zip(states, np.searchsorted([e.time for e in own], times), strict=True):
        kbit = getattr(own[n - 1], f"{direction}_kbit") if n else None
        found.append(
            float(state.uplinks[link].capacity(direction)) if kbit is None else kbit / 1000
        )
    return _listed(found)
