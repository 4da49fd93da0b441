"""How often a gateway probes each link, what that takes, and how long a blackhole then lasts."""

import math
from fractions import Fraction
from typing import NamedTuple

from ..description.gateway import Quota, Uplink

USUAL_GAP = Fraction(40, 1000)  # seconds, on a link that has room for so many
MISSED_PROBES = 4  # in a row, after which the controller leaves a link

_FRAME_BYTES = 60  # Ethernet's least; the router's pings are no larger
# The limits are 1% and 2%. A tenth of each is left for news, which cannot wait for a rare probe.
_PART_OF_LINK = Fraction(9, 1000)
_PART_OF_QUOTA = Fraction(18, 1000)
_FALSE_ALARM = 1e-7  # the chance that loss alone silences a link for the controller's patience

_WATCHER_KBIT = 200  # the router's pause is this divided by the link's kbit/s: 0.2% of the link
_WATCHER_PAUSE = 0.3, 30  # seconds at least and at most, unless the limits above ask for more
_WATCHER_INTERVAL = 0.1  # seconds at least between tries: ping allows little less
_WATCHER_TRIES = 6  # at least, so that a full queue may drop a few
_WATCHER_FALSE_ALARM = 1e-6
_WATCHER_ANSWER = 0.02  # seconds that an answer may take besides the round trip
WATCHER_SLACK = 0.2  # seconds for ping to start, and for a short queue


def gap(uplink: Uplink) -> Fraction:
    """The seconds between two probes, each way."""
    return max(USUAL_GAP, *_least_gaps(uplink).values())


def what_limits(uplink: Uplink) -> str:
    """The option that makes the gap as long as it is: "rate", "pps" or "quota"."""
    gaps = _least_gaps(uplink)
    return max(gaps, key=lambda option: gaps[option])


def _least_gaps(uplink: Uplink) -> dict[str, Fraction]:
    mbit = Fraction(_frame_bytes(uplink) * 8, 10**6)
    gaps = {"rate": mbit / (min(uplink.up, uplink.down) * _PART_OF_LINK)}
    if uplink.pps:
        gaps["pps"] = 1 / (uplink.pps * _PART_OF_LINK)
    if uplink.quota:
        gaps["quota"] = 2 * mbit / (uplink.quota.rate * _PART_OF_QUOTA)
    return gaps


def _frame_bytes(uplink: Uplink) -> int:
    return _FRAME_BYTES + uplink.framing


def mbit(uplink: Uplink) -> Fraction:
    """That they take each way."""
    return Fraction(_frame_bytes(uplink) * 8, 10**6) / gap(uplink)


def quota_bytes(uplink: Uplink) -> int:
    """That they take of its quota in each period, both ways together."""
    assert uplink.quota
    return 2 * _frame_bytes(uplink) * (uplink.quota.days * 86_400 // gap(uplink))


def quota_left(uplink: Uplink) -> Quota:
    """For the services."""
    assert uplink.quota
    return Quota(uplink.quota.size - quota_bytes(uplink), uplink.quota.days)


def _burst_seconds(uplink: Uplink, odds: float) -> float:
    """How long a burst of its loss lasts with those odds."""
    if not uplink.loss_burst or not uplink.loss:
        return 0
    return float(uplink.loss_burst) * max(math.log(float(uplink.loss) / odds), 0)


def silence(uplink: Uplink) -> float:
    """The seconds after which the controller leaves a link that has fallen silent."""
    losses = math.log(_FALSE_ALARM) / math.log(uplink.loss) if uplink.loss else 0
    seconds = max(MISSED_PROBES, losses) * float(gap(uplink))
    return seconds + _burst_seconds(uplink, _FALSE_ALARM) + 2 * float(uplink.jitter)


class Watcher(NamedTuple):
    """The exported router's pings, in seconds."""

    pause: float  # after an answer
    interval: float  # between tries
    patience: int  # until it gives up


def watcher(uplink: Uplink) -> Watcher:
    shortest, longest = _WATCHER_PAUSE
    pause = min(max(_WATCHER_KBIT / float(min(uplink.up, uplink.down) * 1000), shortest), longest)
    trip, unanswered = 2 * float(uplink.delay + uplink.jitter), 1 - float(1 - uplink.loss) ** 2
    interval = max(_WATCHER_INTERVAL, pause / 8, trip / 4)
    # It goes on asking until the first answer is back, and the pause must make up for each try.
    tries = (1 + (trip + _WATCHER_ANSWER) // interval) / (1 - unanswered)
    pause = max(pause, tries * float(gap(uplink)))
    losses = math.log(_WATCHER_FALSE_ALARM) / math.log(unanswered) if unanswered else 0
    seconds = trip + WATCHER_SLACK + max(_WATCHER_TRIES, losses) * interval
    return Watcher(
        pause, interval, math.ceil(seconds + _burst_seconds(uplink, _WATCHER_FALSE_ALARM))
    )
