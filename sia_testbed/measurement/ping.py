"""Round-trip times under load: a trickle of pings through each link's queue."""

import re

from ..description.gateway import Uplink

_WIRE_BYTES = 58
_PART_OF_LINK, _MOST_OF_LINK = 0.002, 0.05
_USUAL_GAP_SECONDS = 2  # the longest, unless that takes more than the most
_REPLY = re.compile(r"^\[([\d.]+)\].* time=([\d.]+) ms", re.MULTILINE)


def command(uplink: Uplink, address: str, seconds: float) -> list[object]:
    bits = float(min(uplink.up, uplink.down) * uplink.derate) * 10**6
    gap = max(0.1, (_WIRE_BYTES + uplink.framing) * 8 / (bits * _PART_OF_LINK))
    gap = max(gap, 1 / (uplink.pps * _PART_OF_LINK) if uplink.pps else 0)
    gap = max(min(gap, _USUAL_GAP_SECONDS), gap * _PART_OF_LINK / _MOST_OF_LINK)
    return [
        "env",
        "LC_ALL=C",
        "ping",
        "-nD",
        "-s16",
        f"-i{gap:.2f}",
        f"-w{int(seconds) + 20}",
        address,
    ]


def round_trips(output: str, started: float) -> tuple[tuple[float, float], ...]:
    """When each ping left, counted from the wall-clock time `started`, and its milliseconds."""
    replies = ((float(at), float(ms)) for at, ms in _REPLY.findall(output))
    return tuple((at - ms / 1000 - started, ms) for at, ms in replies)
