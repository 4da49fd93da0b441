"""The prediction where a trace or the plan changes within a phase, moment by moment.

Each traced wire is a queue of fluid: what the installed plan sends fills it, the trace drains it,
and what does not fit is lost.
"""

import bisect
import itertools
from dataclasses import dataclass

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway
from ..model.numbers import Floats, Mask
from ..model.queues import queue_bytes
from .prediction import Prediction
from .rates import Span

_STEP_SECONDS, _MOST_STEPS = 0.02, 6_000
_MOVE_SECONDS = 0.1  # by which flows may move before or after their plan is confirmed
_FLUID_ERROR = 0.1  # of what an overfull queue drops
_TCP_MEMORY = 4  # TCP stays slow for this many times as long as its queue was full

Timeline = list[tuple[float, Prediction]]  # from when each plan's steady prediction holds


@dataclass(frozen=True)
class Course:
    """Mbit/s over a phase."""

    times: Floats
    services: Floats  # [time, service, direction]: payload delivered
    wire: Floats  # [time, link, direction]


def steady(prediction: Prediction, whole: Span) -> Course:
    both = (np.stack([a, a]) for a in (prediction.delivered.sum(axis=0), prediction.wire))
    return Course(np.array(whole), *both)


def follow(
    gateway: Gateway, timeline: Timeline, whole: Span, span: Span
) -> tuple[Prediction, Course]:
    """The mean over `span`, and the course over the whole phase."""
    count = min(max(round((whole[1] - whole[0]) / _STEP_SECONDS), 1), _MOST_STEPS)
    edges, step = np.linspace(*whole, count + 1, retstep=True)
    weights = np.diff(edges.clip(*span)) / (span[1] - span[0])
    starts = [time for time, _ in timeline]
    which = [max(bisect.bisect_right(starts, time) - 1, 0) for time in edges[:-1] + step / 2]
    parts = np.bincount(which, weights, len(timeline))

    def mean(name: str) -> Floats:
        return np.asarray(
            sum(
                getattr(p, name) * part
                for (_, p), part in zip(timeline, parts, strict=True)
                if part
            )
        )

    delivered, wire, planned = mean("delivered"), mean("wire"), mean("planned")
    services = np.stack([p.delivered.sum(axis=0) for _, p in timeline])[which]
    wires = np.stack([p.wire for _, p in timeline])[which]
    tcp = np.array([service.protocol == "tcp" for service in gateway.services])
    unfair, stalled = np.zeros(delivered.shape), np.zeros(len(gateway.services))
    for i, uplink in enumerate(gateway.uplinks):
        for d, direction in enumerate(DIRECTIONS):
            if not (trace := uplink.trace(direction)):
                continue
            # What is counted past the link left its queue one delay earlier.
            room = np.diff([trace.carried(time - float(uplink.delay)) for time in edges])
            loads = np.stack([p.load[i, :, d] for _, p in timeline])[which] * step
            payloads = np.stack([p.delivered[i, :, d] for _, p in timeline])[which] * step
            size = _queue_mbit(gateway, i, direction)
            leaving, carried, full = _drain(loads, payloads, room, size)
            services[:, :, d] += (leaving - payloads) / step
            wires[:, i, d] = carried / step * (1 - float(uplink.loss))
            entering, delivered[i, :, d] = delivered[i, :, d].copy(), weights @ leaving / step
            wire[i, d] = weights @ wires[:, i, d]
            # A queue drops whichever packet finds it full, and TCP yields or does not.
            short, crowded = max(float((entering - delivered[i, :, d]).sum()), 0), weights @ full
            shared = short * (np.count_nonzero(entering) > 1) + entering[tcp].sum() * crowded
            unfair[i, :, d] = np.minimum(shared + short * _FLUID_ERROR, entering)
            stalled += (loads[full] > 0).sum(axis=0) * step / (span[1] - span[0])
    unfair += planned * (tcp * np.minimum(stalled * _TCP_MEMORY, 1))[:, None]
    for (_, before), (time, after) in itertools.pairwise(timeline):
        if span[0] < time < span[1]:
            moved = abs(after.planned - before.planned)
            gaps = [[float(s.longest_gap)] for s in gateway.services]
            unfair += moved * np.minimum(np.maximum(gaps, _MOVE_SECONDS) / (span[1] - span[0]), 1)
    prediction = Prediction(
        planned=planned,
        delivered=delivered,
        survival=mean("survival"),
        wire=wire,
        overloaded={
            i for (_, p), part in zip(timeline, parts, strict=True) if part for i in p.overloaded
        },
        held_back=mean("held_back"),
        unfair=unfair,
        active=mean("active"),
        load=mean("load"),
    )
    return prediction, Course(edges[:-1] + step / 2, services, wires)


def _queue_mbit(gateway: Gateway, link: int, direction: str) -> float:
    uplink = gateway.uplinks[link]
    if not uplink.max_queue_size:
        return queue_bytes(gateway, uplink, direction) * 8e-6
    packets = [s.on_wire(uplink) for s in gateway.services if s.rate(direction)]
    return (
        uplink.max_queue_size * max((size / frames for frames, size in packets), default=0) * 8e-6
    )


def _drain(
    loads: Floats, payloads: Floats, room: Floats, size: float
) -> tuple[Floats, Floats, Mask]:
    """For each step: each service's payload that leaves, the load that does, and if it is full."""
    leaving, carried = np.zeros(payloads.shape), np.zeros(len(room))
    full = np.zeros(len(room), dtype=bool)
    queued, waiting = 0.0, np.zeros(payloads.shape[1])
    for n, arriving in enumerate(loads.sum(axis=1).tolist()):
        taken = min(arriving, size + room[n] - queued)
        queued, waiting = (
            queued + taken,
            waiting + payloads[n] * (taken / arriving if arriving else 0),
        )
        carried[n] = min(queued, room[n])
        leaving[n] = waiting * (carried[n] / queued if queued else 0)
        queued, waiting = queued - carried[n], waiting - leaving[n]
        full[n] = queued > size / 2 or (queued > 0 and not room[n])
    return leaving, carried, full
