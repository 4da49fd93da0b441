"""What a plan should deliver, from the links' declared rates and their real loss and delay."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway
from ...model import probes, shaping
from ...model.network import FLOW_KINDS, tcp_parts
from ...model.numbers import Floats, Ints
from .capacity import RESOURCES

_NOTICEABLE = 0.01  # of its rate, that loss takes from a TCP flow
_WIDEST_RANGE = 0.3  # each way: the model's worst error, and the swing of a hundred losses
_RANGE_PER_PART = 4  # times the part of its rate that loss takes, while that is small
_BBR_RANGE = 0.1  # it takes no notice of loss, but slows down now and then to time the round trip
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
class Observed:
    """A source whose rate is its own choice, and so is an input of the prediction."""

    share_out: Callable[[Floats], Floats]  # from its planned Mbit/s by link to what should enter
    frames: Floats  # [link]: of its mean datagram


@dataclass(frozen=True)
class Predictor:
    usage: Floats  # as `capacity.usage` gives it
    adapt: bool = False
    observed: dict[tuple[int, int], Observed] = field(default_factory=dict)  # by stream

    def predict(self, gateway: Gateway, allocation: Ints) -> Prediction:
        services, uplinks = gateway.services, gateway.uplinks
        each = np.array([[float(s.unit_rate(d)) for d in DIRECTIONS] for s in services])
        running = np.array([[service.running] for service in services])
        units = allocation[:, :, :FLOW_KINDS].astype(float) * running
        wires = [[uplink.going(d) for d in DIRECTIONS] for uplink in uplinks]
        kept = np.array([[1 - float(wire.loss) for wire in both] for both in wires])
        alive = np.array([[wire.state == "up" for wire in both] for both in wires])
        frames = np.array([[s.on_wire(uplink).frames for s in services] for uplink in uplinks])
        survival = kept[:, None, :] ** frames[:, :, None]
        slowed = 1 - tcp_parts(gateway, allocation)[:, :, :FLOW_KINDS]
        generated = np.ones(each.shape, dtype=bool)
        for (j, d), source in self.observed.items():
            units[:, j, d] = source.share_out(units[:, j, d] * each[j, d]) / each[j, d]
            survival[:, j, d], generated[j, d] = kept[:, d] ** source.frames, False
        slowed = np.where((slowed > _NOTICEABLE) & generated, slowed, 0)
        units *= 1 - slowed
        through = np.where(generated, self._through(gateway, units), 1)
        # What enters the links, with the acknowledgements of the other direction.
        load = np.einsum("ijdr,ijd->ijr", self.usage[..., : len(DIRECTIONS)], units * through)
        tcp = np.array([[service.protocol == "tcp"] for service in services])
        both_ways = np.array([[uplink.state == "up"] for uplink in uplinks])
        open_to = np.where(tcp, both_ways[:, None, :], alive[:, None, :])
        delivered = units * each * through * survival * open_to
        bbr = np.outer((kept < 1).any(axis=1), [s.congestion == "bbr" for s in services])
        swing = np.minimum(slowed * _RANGE_PER_PART, _WIDEST_RANGE)
        swing = np.maximum(swing, _BBR_RANGE * bbr[:, :, None] * generated)
        room = [[_room(gateway, i, d) for d in DIRECTIONS] for i in range(len(uplinks))]
        return Prediction(
            planned=units * each,
            delivered=delivered,
            survival=survival,
            swing=delivered * swing,
            load=load,
            wire=np.minimum(load.sum(axis=1), room) * kept * alive,
            active=allocation.any(axis=2).astype(float),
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
