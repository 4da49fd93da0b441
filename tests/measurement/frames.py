"""Frames that are built by hand, and the taps of a gateway with two links to show them to."""

import socket
import struct
from dataclasses import replace

import numpy as np

from sia_testbed.boundary.packets import ACK, ARRIVED, DEQUEUED, ENTERED, LEFT, NO_LINK, SENT
from sia_testbed.measurement.taps.folding import Folding
from sia_testbed.measurement.taps.packet_ring import FRAME, KEPT_BYTES
from sia_testbed.planning.rules.addresses import service_address
from tests.helpers import gateway

HOST, ROUTER, SERVER = "10.0.0.1", "10.201.255.2", service_address(0)
TCP, UDP, ICMP = socket.IPPROTO_TCP, socket.IPPROTO_UDP, socket.IPPROTO_ICMP
AT_SENDER, AT_RECEIVER, AT_BYSTANDER = 0, 1, 2
LINKS = 'self.addUplink("a", bw=1000, cost=1)\nself.addUplink("b", bw=1000, cost=2)'
SMALL = 'self.addService("small", up=1)'


def in_link(tap, link=0, down=0):
    return 100 * (link + 1) + 10 * down + tap


def path(link=0, down=0):
    """The places that a packet passes, in turn."""
    inside = [in_link(tap, link, down) for tap in (ENTERED, DEQUEUED, LEFT)]
    return [AT_SENDER, *inside, AT_RECEIVER]


PLACES = {
    AT_SENDER: (SENT, NO_LINK, 0),
    AT_RECEIVER: (ARRIVED, NO_LINK, 0),
    AT_BYSTANDER: (ARRIVED, NO_LINK, 0),
    **{
        in_link(tap, link, down): (tap, link, down)
        for tap in (ENTERED, DEQUEUED, LEFT)
        for link in (0, 1)
        for down in (0, 1)
    },
}


def folding(*services, nat=False):
    site = gateway(LINKS, *services or [SMALL])
    site = replace(site, steered_by="linux") if nat else site
    return Folding(site, PLACES, [[AT_RECEIVER] * 2] * len(site.services), now=0)


def ip(protocol, body, *, source=HOST, target=SERVER, number=1, ttl=64, fragment=0, options=b""):
    """An Ethernet frame. Its checksum is wrong, but changes whenever a right one would."""
    words, ends = 5 + len(options) // 4, socket.inet_aton(source) + socket.inet_aton(target)
    fields = 0x40 | words, 4 * words + len(body), number, fragment, ttl, protocol, ttl + sum(ends)
    return bytes(12) + b"\x08\x00" + struct.pack("!BxHHHBBH", *fields) + ends + options + body


def udp(payload=b"data", ports=(4000, 5001), checksum=0, **header):
    return ip(UDP, struct.pack("!4H", *ports, 8 + len(payload), checksum) + payload, **header)


def tcp(payload=b"", ports=(4000, 5001), checksum=0, *, flags=ACK, window=9, mss=None, **header):
    options = struct.pack("!BBH", 2, 4, mss) if mss else b""
    fields = header.pop("sequence", 7), 8, (5 + len(options) // 4) << 4, flags, window, checksum
    return ip(TCP, struct.pack("!HHIIBBHH2x", *ports, *fields) + options + payload, **header)


def echo(payload=b"ping", identifier=1, checksum=0, sequence=1, **header):
    return ip(ICMP, struct.pack("!BxHHH", 8, checksum, identifier, sequence) + payload, **header)


def cut(frame, most):
    """Into fragments of at most that many bytes past the IP header. It may be one itself."""
    flags, body, pieces = int.from_bytes(frame[20:22], "big"), frame[34:], []
    for at in range(0, len(body), most):
        piece, more = body[at : at + most], 0x2000 * (at + most < len(body))
        length, fragment = struct.pack("!H", 20 + len(piece)), flags + at // 8 | more
        head = frame[:16] + length + frame[18:20] + struct.pack("!H", fragment) + frame[22:34]
        pieces.append(head + piece)
    return pieces


def batch(sightings, start=0, stale=0xEE):
    """Of (place, frame), a second apart. As in the ring, `stale` bytes follow a short frame."""
    sightings = list(sightings)
    frames = np.zeros(len(sightings), FRAME)
    for n, (place, frame) in enumerate(sightings):
        head = bytearray(frame[:KEPT_BYTES].ljust(KEPT_BYTES, bytes([stale])))
        frames[n] = place, start + n, len(frame), head
    return frames


def journey(frame, link=0, down=0):
    return [(place, frame) for place in path(link, down)]


def stream(count, first=0, frame=None):
    """So many packets past all five taps, with IP identifiers that count up."""
    frames = np.tile(batch(journey(frame or udp(bytes(100)))), count)
    numbers = np.repeat(first + np.arange(count), len(path()))
    frames["head"][:, 18], frames["head"][:, 19] = numbers >> 8 & 0xFF, numbers & 0xFF
    frames["time"] += 5 * numbers
    return frames
