"""Rates and round trips over time, for the report's plots."""

import itertools
import math
from typing import Any

import numpy as np

from ...boundary.recording import Recording
from ...description.gateway import Gateway
from ...model.numbers import Floats
from ...planning.live.events import Estimated
from ..evidence import Evidence
from ..packets.streams import Stream
from ..prediction.capacity import real_mbit
from ..prediction.course import Course
from ..schedule.capacity import BYTES_PER_MBIT

_STEP_SECONDS, _MOST_POINTS = 0.2, 600
_FINER = 10  # times in each step, at which a prediction is read


def series(evidence: Evidence, courses: list[Course]) -> dict[str, Any]:
    """Rates are by the time of arrival here, as a receiver would plot them."""
    gateway, duration = evidence.gateway, evidence.recording.duration
    points = min(max(round(duration / _STEP_SECONDS), 1), _MOST_POINTS)
    edges = np.linspace(0, duration, points + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    fine = (np.arange(points * _FINER) + 0.5) * edges[1] / _FINER
    starts = np.concatenate([each.edges[:-1] for each in courses])
    steps = np.searchsorted(starts, fine, side="right") - 1

    def predicted(parts: list[Floats]) -> list[float]:
        return _listed(np.concatenate(parts)[steps].reshape(points, -1).mean(axis=1))

    shares, links = [], []
    for (i, uplink), stream in itertools.product(enumerate(gateway.uplinks), evidence.streams):
        rows = stream.rows[(stream.rows["link"] == i) & ~np.isnan(stream.rows["usable"])]
        if (mbit := np.histogram(rows["usable"], edges, weights=stream.goodput(rows))[0]).any():
            shares.append({**_names(stream), "link": uplink.name, "mbit": _listed(mbit / edges[1])})
    states = [evidence.script.at(time).real for time in middles]
    for (i, d), wire in evidence.wires.items():
        spans = zip(states, itertools.pairwise(edges.tolist()), strict=True)
        estimates = _estimates(evidence.recording, states, middles, i, wire.direction)
        links.append(
            {
                "link": wire.uplink.name,
                "direction": wire.direction,
                "capacity_mbit": _listed(
                    [real_mbit(s.uplinks[i], wire.direction, span) for s, span in spans]
                ),
                "estimate_mbit": estimates if evidence.script.adapt else None,
                "wire_mbit": _listed(np.diff(wire.carried(edges)) / BYTES_PER_MBIT / edges[1]),
                "predicted_wire_mbit": predicted([course.wire[:, i, d] for course in courses]),
            }
        )
    return {
        "time": middles.round(3).tolist(),
        "shares": shares,
        "predicted": [
            {**_names(s), "mbit": predicted([course.services[:, s.j, s.d] for course in courses])}
            for s in evidence.demanded
        ],
        "links": links,
        "round_trips": [
            {**_names(s), "ms": _longest_trips(evidence, s, edges)} for s in evidence.demanded
        ],
    }


def _names(stream: Stream) -> dict[str, Any]:
    return {"service": stream.service.name, "direction": stream.direction}


def _longest_trips(evidence: Evidence, stream: Stream, edges: Floats) -> list[float | None]:
    """Of the packets that were sent in each step. None unless all that arrived could be timed."""
    own, longest = stream.goodput(stream.rows) > 0, np.full(len(edges) + 1, -np.inf)
    steps = np.searchsorted(edges, stream.rows["sent"][own], side="right")
    np.maximum.at(longest, steps, np.nan_to_num(evidence.round_trips[stream.key][own], nan=np.inf))
    return [
        round(each * 1000, 3) if math.isfinite(each) else None for each in longest[1:-1].tolist()
    ]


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
