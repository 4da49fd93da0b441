"""The one way in which a figure that is off may still pass."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..description.gateway import Uplink
from ..model.numbers import Floats

_DEVIATIONS = 4  # by which random loss may stray from its mean: once in 16,000 it strays further
_ODD_PACKETS = 2  # where few are lost, their count has a longer tail than a bell curve
_ODD_BURST = 7  # times the mean: one burst in a thousand is longer


class Reason(Enum):
    """Each value ends a note that starts with what was off."""

    WHOLE_PACKETS = "packets are whole"
    CHANCE = "random loss strayed from its mean by chance"
    TCP_RANGE = "loss holds TCP back, so it is judged by its range"
    FULL_QUEUE = "an overfull queue dropped or slowed its packets"
    PACKET_LIMIT = "a link that the plan overloads dropped its packets at its pps"
    DRAINING_QUEUE = "a queue was filling or draining"
    REORDERING = "some of its bytes had crossed, and were waiting for earlier ones"
    MOVES = "its flows moved between links in the time allowed for that"
    BACK_OFF = "TCP backs off while it is out"
    SHORT_OUTAGES = "what it lost in outages within its max_outage does not count"


@dataclass(frozen=True)
class Allowance:
    """Its sizes follow from something counted, and are in the unit of the figure."""

    reason: Reason
    under: float = 0  # how much less than is due it excuses
    over: float = 0  # and how much more


@dataclass(frozen=True)
class Comparison:
    measured: float
    due: float
    tolerance: float
    allowances: tuple[Allowance, ...] = ()

    @property
    def error(self) -> float:
        return self.measured - self.due

    def size(self, allowance: Allowance) -> float:
        """On the side to which the figure is off."""
        return allowance.over if self.error > 0 else allowance.under

    @property
    def miss(self) -> float:
        """By how much it is further off than the tolerance and the allowances together."""
        return max(abs(self.error) - self.tolerance - sum(map(self.size, self.allowances)), 0)

    @property
    def holds(self) -> bool:
        return not self.miss

    @property
    def needed(self) -> list[Allowance]:
        """The fewest allowances that make it hold."""
        left, found = abs(self.error) - self.tolerance, []
        for allowance in sorted(self.allowances, key=self.size, reverse=True):
            if self.holds and left > 0 and self.size(allowance):
                left -= self.size(allowance)
                found.append(allowance)
        return found


def chance(packets: Floats, odds: Floats, burst: Floats | float = 0) -> Floats:
    """How many packets more or fewer than the mean random loss may take. `burst` is how many
    pass in the mean time of one, where it comes in bursts."""
    variance = packets * odds * (1 - odds) * (1 + 2 * burst)
    deviation = np.sqrt(np.maximum(variance, 0))  # a mean of odds can be rounded to just under 0
    return np.where(odds > 0, _DEVIATIONS * deviation + _ODD_PACKETS + _ODD_BURST * burst, 0)


def burst_packets(uplinks: Iterable[Uplink], packets_a_second: float) -> float:
    """For `chance`: those in a mean burst of the link that has the longest."""
    return max(float(uplink.loss_burst or 0) for uplink in uplinks) * packets_a_second
