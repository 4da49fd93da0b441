"""What a plan should deliver, from the links' declared rates and their real loss and delay."""

from dataclasses import dataclass

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway, Service
from ..model.network import FLOW_KINDS, tcp_parts
from ..model.numbers import Floats
from ..planning.plan import Plan
from .reading import Reading

Readings = dict[tuple[int, int], Reading]  # by service and direction
_NOTICEABLE = 0.01  # of its rate, that loss takes from a TCP flow
_RANGE, _BBR_RANGE, _DOUBT = (
    0.3,
    0.1,
    4,
)  # the widest range, and its width for each part that is taken
_METER_MARGIN = 1.015
# A burst at the middle of a window weighs this much in its slope.
_BURST_WEIGHT = 1.5


@dataclass(frozen=True)
class Prediction:
    planned: Floats  # [link, service, direction]: payload Mbit/s that enter the link
    delivered: Floats  # the same, past it
    survival: Floats  # the part of it that random loss spares
    wire: Floats  # [link, direction]: the load on the wire
    overloaded: set[int]  # links that the plan asks too much of, as a rival's may
    held_back: Floats  # by how much either way TCP may differ, where loss slows it
    unfair: Floats  # by how much a share may differ, where a trace overfills a queue
    active: Floats  # [link, service]: the part of the time for which it pays the activation
    load: Floats  # [link, service, direction of the wire]: what enters, with acknowledgements


def predict(gateway: Gateway, plan: Plan, readings: Readings) -> Prediction:
    """Of the readings it uses only what programs sent: how much, and in how many fragments."""
    each = np.array([[float(s.flow_rate(d)) for d in DIRECTIONS] for s in gateway.services])
    flows = plan.allocation[:, :, :FLOW_KINDS].astype(float)
    kept = np.array([1 - float(uplink.loss) for uplink in gateway.uplinks])
    frames = [[s.on_wire(uplink).frames for s in gateway.services] for uplink in gateway.uplinks]
    survival = np.repeat((kept[:, None] ** np.array(frames))[:, :, None], len(DIRECTIONS), axis=2)
    for (j, d), reading in readings.items():
        if (service := gateway.services[j]).command:
            planned = flows[:, j, d].sum() * each[j, d]
            flows[:, j, d] *= _activity(service, DIRECTIONS[d], reading, planned)
            survival[:, j, d] = _survival(reading, kept)
    slowed = 1 - tcp_parts(gateway)[:, :, :FLOW_KINDS]
    slowed *= (slowed > _NOTICEABLE) & np.array([[not s.command] for s in gateway.services])
    flows *= 1 - slowed
    through, load = _through(gateway, flows)
    capacity = [
        [np.inf if u.trace(d) else float(u.capacity(d)) for d in DIRECTIONS]
        for u in gateway.uplinks
    ]
    overloaded = set(np.flatnonzero((through < 1).any(axis=(1, 2))).tolist())
    delivered = flows * each * through * survival
    # BBR takes no notice of loss, but it slows down now and then to measure the round trip.
    probing = np.outer(
        kept < 1, [s.congestion == "bbr" and not s.command for s in gateway.services]
    )
    doubt = np.maximum(np.minimum(slowed * _DOUBT, _RANGE), probing[:, :, None] * _BBR_RANGE)
    return Prediction(
        planned=flows * each,
        delivered=delivered,
        survival=survival,
        wire=np.minimum(load.sum(axis=1), capacity) * kept[:, None],
        overloaded=overloaded,
        held_back=delivered * doubt,
        unfair=np.zeros(flows.shape),
        active=plan.allocation.any(axis=2).astype(float),
        load=load,
    )


def _activity(service: Service, direction: str, reading: Reading, planned: float) -> float:
    """A program's demand is a ceiling, so its shares are predicted as parts of what it sends."""
    if not planned:
        return 0
    passed = float(reading.offered.sum()) / planned
    # TCP sends again what its meter drops, so only what passed the meter was wanted.
    wanted = passed if service.protocol == "tcp" else reading.sent / planned
    if service.sparse(direction):
        return passed if reading.switch_drops["meter"] and passed > 1 else wanted
    burst = float(service.burst_bytes(direction)) * 8e-6 * _BURST_WEIGHT / reading.seconds
    return min(
        wanted, min(passed, _METER_MARGIN + burst / planned) if passed > _METER_MARGIN else 1
    )


def _survival(reading: Reading, kept: Floats) -> Floats:
    """A datagram is lost with any one of its fragments."""
    arrived = np.maximum(reading.delivered + reading.lost, 1e-30)
    parts = (
        (rate / arrived).clip(0, 1) * (kept**n - kept) for n, rate in reading.fragmented.items()
    )
    return sum(parts, kept)


def _through(gateway: Gateway, flows: Floats) -> tuple[Floats, Floats]:
    """The part of each share that fits its link, and the load. A trace is left to `course`."""
    through = np.ones(flows.shape)
    wire = np.zeros(flows.shape)
    tcp = np.array([service.protocol == "tcp" for service in gateway.services])
    for i, uplink in enumerate(gateway.uplinks):
        usage = [[s.takes(uplink, d) for d in DIRECTIONS] for s in gateway.services]
        for resource, kind in (("pps", 0), ("up", 0), ("down", 1)):
            takes = np.array([[float(u[resource]) for u in row] for row in usage])
            load = (takes * flows[i] * through[i])[:, kind]
            room = float(getattr(uplink, resource) or np.inf)
            room = np.inf if resource != "pps" and uplink.trace(resource) else room
            # On an overloaded link UDP loses in proportion, and TCP yields to it.
            for group in (~tcp, tcp):
                if load[group].sum() > room * (1 + 1e-9):
                    through[i, group, kind] *= room / load[group].sum()
                room = max(room - load[group].sum(), 0)
            if resource != "pps":
                wire[i, :, kind] = (takes * flows[i] * through[i]).sum(axis=1)
    return through, wire
