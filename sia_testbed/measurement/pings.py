"""A trickle of pings through each link, which time it where no service's packets do."""

from ..description.gateway import Uplink

_FRAME_BYTES = 58
_PART_OF_LINK = 0.002  # that they usually take, so that a full link stays exact
_MOST_OF_LINK = 0.05
_SHORTEST_GAP_SECONDS = 0.1
_USUAL_GAP_SECONDS = 2  # the longest, unless that takes more than the most


def gap(uplink: Uplink) -> float:
    """In seconds."""
    bits = float(min(uplink.up, uplink.down) * uplink.derate) * 10**6
    seconds = (_FRAME_BYTES + uplink.framing) * 8 / (bits * _PART_OF_LINK)
    seconds = max(seconds, _SHORTEST_GAP_SECONDS)
    seconds = max(seconds, 1 / (uplink.pps * _PART_OF_LINK) if uplink.pps else 0)
    return max(min(seconds, _USUAL_GAP_SECONDS), seconds * _PART_OF_LINK / _MOST_OF_LINK)


def command(uplink: Uplink, address: str, seconds: float) -> list[object]:
    options = ["-nq", "-s16", f"-i{gap(uplink):.2f}", f"-w{int(seconds) + 20}"]
    return ["env", "LC_ALL=C", "ping", *options, address]
