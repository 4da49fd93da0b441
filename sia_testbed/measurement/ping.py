"""Round-trip times under load: a trickle of pings through each link's queue."""

import re

from ..boundary import pings
from ..description.gateway import Uplink

_REPLY = re.compile(r"^\[([\d.]+)\].* time=([\d.]+) ms", re.MULTILINE)


def command(uplink: Uplink, address: str, seconds: float) -> list[object]:
    return [
        "env",
        "LC_ALL=C",
        "ping",
        "-nD",
        "-s16",
        f"-i{pings.gap(uplink):.2f}",
        f"-w{int(seconds) + 20}",
        address,
    ]


def round_trips(output: str, started: float) -> tuple[tuple[float, float], ...]:
    """When each ping left, counted from the wall-clock time `started`, and its milliseconds."""
    replies = ((float(at), float(ms)) for at, ms in _REPLY.findall(output))
    return tuple((at - ms / 1000 - started, ms) for at, ms in replies)
