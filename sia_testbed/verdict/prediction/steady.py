"""What a plan should deliver, from the links' declared rates and their real loss and delay."""

from dataclasses import dataclass, field

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway, Service
from ...model import probes, shaping
from ...model.network import FLOW_KINDS, tcp_parts
from ...model.numbers import Floats
from ...planning.plan import Plan
from ..readings.counters import MBIT_PER_BYTE, Way
from ..readings.rates import Reading
from .capacity import RESOURCES

_NOTICEABLE = 0.01  # of its rate, that loss takes from a TCP flow
_WIDEST_RANGE = 0.3  # each way: the model's worst error, and the swing of a hundred losses
_RANGE_PER_PART = 4  # times the part of its rate that loss takes, while that is small
_BBR_RANGE = 0.1  # it takes no notice of loss, but slows down now and then to time the round trip
_METER_MARGIN = 1.015  # a meter passes 1% more than the rate, and rounds that up
_BURST_WEIGHT = 1.5  # of a burst at the middle of a window, in its slope
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Prediction:
    """Arrays are [link, service, direction], unless they say otherwise."""

    planned: Floats  # payload Mbit/s that enter the link
    delivered: Floats  # the same, past it
    survival: Floats  # the part of it that random loss spares
    swing: Floats  # by how much either way TCP may differ, where loss holds it back
    load: Floats  # Mbit/s on the wire that enter in that direction, with acknowledgements
    wire: Floats  # [link, direction]: the Mbit/s that cross
    active: Floats  # [link, service]: the part of the time for which it pays the activation


@dataclass(frozen=True)
class Predictor:
    """Of the readings it uses only what programs sent: how much, and in how many fragments."""

    usage: Floats  # as `capacity.usage` gives it
    readings: dict[Way, Reading] = field(default_factory=dict)
    starved: frozenset[Way] = (
        frozenset()
    )  # programs that wanted more than a slow link let them send
    lent: dict[Way, Floats] = field(
        default_factory=dict
    )  # by link: the Mbit/s of those that borrow
    adapt: bool = False
    as_run: bool = True  # whether it is asked about the plan under which those were read

    def predict(self, gateway: Gateway, plan: Plan) -> Prediction:
        services, uplinks = gateway.services, gateway.uplinks
        each = np.array([[float(s.unit_rate(d)) for d in DIRECTIONS] for s in services])
        running = np.array([[service.running] for service in services])
        units = plan.allocation[:, :, :FLOW_KINDS].astype(float) * running
        wires = [[uplink.going(d) for d in DIRECTIONS] for uplink in uplinks]
        kept = np.array([[1 - float(wire.loss) for wire in both] for both in wires])
        alive = np.array([[wire.state == "up" for wire in both] for both in wires])
        frames = np.array([[s.on_wire(uplink).frames for s in services] for uplink in uplinks])
        survival = kept[:, None, :] ** frames[:, :, None]
        for way, reading in self.readings.items():
            if (service := services[way.j]).command:
                survival[:, way.j, way.d] = _survival(reading, kept[:, way.d])
                planned = units[:, way.j, way.d].sum() * each[way]
                if service.multipath and self.as_run and way not in self.starved:
                    # It is held to no split, but to at most each share.
                    own = slice(None), way.j, way.d
                    units[own] = np.minimum(units[own], reading.offered / each[way])
                elif planned and way not in self.starved:
                    activity = _activity(service, way.direction, reading, planned)
                    units[:, way.j, way.d] *= min(activity, 1) if way in self.lent else activity
        generated = np.array([[not service.command] for service in services])
        slowed = 1 - tcp_parts(gateway, plan.allocation)[:, :, :FLOW_KINDS]
        slowed = np.where((slowed > _NOTICEABLE) & generated, slowed, 0)
        units *= 1 - slowed
        through = self._through(gateway, units)
        for way, mbit in self.lent.items():
            own, placed = (slice(None), way.j, way.d), plan.allocation[:, way.j, way.d] > 0
            if services[way.j].running:
                units[own] = np.maximum(units[own] * through[own], mbit / each[way] * placed)
                through[own] = 1
        load = self._load(units, through)
        tcp = np.array([[service.protocol == "tcp"] for service in services])
        both_ways = np.array([[uplink.state == "up"] for uplink in uplinks])
        open_to = np.where(tcp, both_ways[:, None, :], alive[:, None, :])
        delivered = units * each * through * survival * open_to
        lossy = (kept < 1).any(axis=1)
        bbr = np.outer(lossy, [s.congestion == "bbr" and not s.command for s in services])
        swing = np.minimum(slowed * _RANGE_PER_PART, _WIDEST_RANGE)
        swing = np.maximum(swing, np.where(bbr, _BBR_RANGE, 0)[:, :, None])
        room = [[_room(gateway, i, d) for d in DIRECTIONS] for i in range(len(uplinks))]
        return Prediction(
            planned=units * each,
            delivered=delivered,
            survival=survival,
            swing=delivered * swing,
            load=load,
            wire=np.minimum(load.sum(axis=1), room) * kept * alive,
            active=plan.allocation.any(axis=2).astype(float),
        )

    def _through(self, gateway: Gateway, units: Floats) -> Floats:
        """The part of each share that fits its link. A trace is left to `course`."""
        through = np.ones(units.shape)
        for i in range(len(gateway.uplinks)):
            for resource, d in (("pps", 0), ("up", 0), ("down", 1)):
                takes = self.usage[i, :, :, RESOURCES.index(resource)]
                load = (takes * units[i] * through[i])[:, d]
                shaped = resource != "pps" and gateway.shapes(resource)
                fitting = self._in_own_queues if shaped else _in_one_queue
                through[i, :, d] *= fitting(gateway, i, resource, load)
        return through

    def _in_own_queues(self, gateway: Gateway, link: int, direction: str, load: Floats) -> Floats:
        """By priority. The shaper keeps to the declared rate, unless it follows an estimate."""
        uplink = gateway.uplinks[link]
        room = _room(gateway, link, direction) if self.adapt else float(uplink.capacity(direction))
        if load.sum() <= room * (1 + _ROUNDING):
            return np.ones(len(load))
        priorities = [service.priority for service in gateway.services]
        given = shaping.by_priority(load.tolist(), priorities, room - float(probes.mbit(uplink)))
        return np.asarray(np.divide(given, load, out=np.ones(len(load)), where=load > 0))

    def _load(self, units: Floats, through: Floats) -> Floats:
        """What enters the links, with the acknowledgements of the other direction."""
        return np.asarray(
            np.einsum("ijdr,ijd->ijr", self.usage[..., : len(DIRECTIONS)], units * through)
        )


def _in_one_queue(gateway: Gateway, link: int, resource: str, load: Floats) -> Floats:
    """On an overloaded link UDP loses in proportion, and TCP yields to it."""
    tcp = np.array([service.protocol == "tcp" for service in gateway.services])
    parts, room = np.ones(len(load)), _room(gateway, link, resource)
    for group in (~tcp, tcp):
        if load[group].sum() > room * (1 + _ROUNDING):
            parts[group] = room / load[group].sum()
        room = max(room - load[group].sum(), 0)
    return parts


def _room(gateway: Gateway, link: int, resource: str) -> float:
    uplink = gateway.uplinks[link]
    if resource == "pps":
        return uplink.pps or np.inf
    return np.inf if uplink.trace(resource) else float(uplink.capacity(resource))


def _activity(service: Service, direction: str, reading: Reading, planned: float) -> float:
    """A program's demand is a ceiling, so its shares are predicted as parts of what it sends."""
    passed = float(reading.offered.sum()) / planned
    # TCP sends again what its meter drops, so only what passed the meter was wanted.
    wanted = passed if service.protocol == "tcp" else reading.sent / planned
    if service.sparse(direction):
        return passed if passed > 1 else wanted
    if passed <= _METER_MARGIN:
        return min(wanted, 1)
    burst = float(service.burst_bytes(direction)) * MBIT_PER_BYTE * _BURST_WEIGHT / reading.seconds
    return min(wanted, passed, _METER_MARGIN + burst / planned)


def _survival(reading: Reading, kept: Floats) -> Floats:
    """A datagram is lost with any one of its fragments."""
    arrived = np.maximum(reading.delivered + reading.lost, 1e-30)
    parts = (
        (rate / arrived).clip(0, 1) * (kept**n - kept) for n, rate in reading.fragmented.items()
    )
    return sum(parts, kept)
