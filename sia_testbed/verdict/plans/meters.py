"""When a program's meters may rightly drop: only after it has used up their buckets.

TCP slows down for a meter that is set too low, and would then look like a program that sends
little. So the buckets are followed here, from the packets that passed them.
"""

from dataclasses import replace

import numpy as np

from ...description.gateway import ETHERNET_HEADER, MTU, Gateway
from ...model.numbers import Floats, Mask
from ..readings.counters import MBIT_PER_BYTE, Counters, Way
from .admitted import Bounds

# Of its rate: half of the smallest bucket that a meter has, for each protocol.
_HALF_A_BUCKET_SECONDS = {"udp": 0.05, "tcp": 0.2}
_LEAST_BUCKET_SECONDS = 0.1  # of its rate, for UDP
_LEAST_BUCKET_MBIT = 0.05  # whatever its rate
_METER_MARGIN = 1.01  # that a meter passes over the rate,
_ROUNDING_MBIT = 0.001  # rounded up to whole kbit/s
# TCP sends again what a link's meter drops, so its service's own meter is larger by this factor.
_ROOM_TO_RESEND = {"udp": 1, "tcp": 2}
_FRAME_MBIT = (MTU + ETHERNET_HEADER) * MBIT_PER_BYTE
_REFILL = 0.98  # of its rate, so that rounding never makes a bucket seem fuller than it was


def may_be_empty(gateway: Gateway, counters: Counters, way: Way, bounds: Bounds) -> Mask:
    """[step]"""
    service, track = gateway.services[way.j], counters.track(way)
    least, most = (flows * _flow_mbit(gateway, way) for flows in (bounds.least, bounds.most))
    half = _HALF_A_BUCKET_SECONDS[service.protocol]
    passed = np.diff(track.frames_mbit("offered"), axis=0)
    on_links = _lacking(passed, least, most * 2 * half, counters.seconds) > least * half

    # The service's own meter is charged for all that it sends, and its bucket is its burst.
    sent = np.diff(track.frames_mbit("sent"), axis=0)[:, :1]
    room = _ROOM_TO_RESEND[service.protocol]
    least, most = (rates.sum(axis=1, keepdims=True) * room for rates in (least, most))
    half = max(_burst_seconds(gateway, way) / 2, half)
    in_all = _lacking(sent, least, most * 2 * half, counters.seconds) > least * half

    empty = on_links.any(axis=1) | in_all[:, 0]
    beside = np.convolve(empty, np.ones(3), "same")  # a drop may be counted a step away
    return np.asarray(beside > 0)


def most_passed(gateway: Gateway, way: Way, flows: Floats, seconds: Floats) -> float:
    """The Mbit of frames that its meter can pass in some steps, with so many flows in each."""
    rates = flows * _flow_mbit(gateway, way) * _METER_MARGIN + _ROUNDING_MBIT
    bucket = rates.max(initial=0) * max(_burst_seconds(gateway, way), _LEAST_BUCKET_SECONDS)
    return float(rates @ seconds + max(bucket, _LEAST_BUCKET_MBIT))


def _flow_mbit(gateway: Gateway, way: Way) -> float:
    """A meter sees Ethernet frames: before the link's framing, and before it fragments."""
    bare = replace(gateway.uplinks[0], framing=0, mtu=MTU)
    return float(gateway.services[way.j].takes(bare, way.direction)[way.direction])


def _burst_seconds(gateway: Gateway, way: Way) -> float:
    service = gateway.services[way.j]
    burst = max(float(service.burst_bytes(way.direction)), service.packet) * MBIT_PER_BYTE
    return burst / float(service.rate(way.direction))


def _lacking(passed: Floats, rate: Floats, bucket: Floats, seconds: Floats) -> Floats:
    """The most Mbit that a bucket may have lacked in each step, had they all come at its start.

    It keeps no debt beyond its size, so what passed long ago excuses nothing. A frame is added to
    that, since a bucket that drops one may still hold almost as much.
    """
    most, lacking = np.zeros(passed.shape), np.zeros(passed.shape[1])
    for n, step in enumerate(seconds.tolist()):
        most[n] = lacking + passed[n]
        lacking = np.clip(most[n] - rate[n] * _REFILL * step, 0, bucket[n] + _FRAME_MBIT)
    return most
