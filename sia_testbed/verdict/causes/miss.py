"""A share that is off, with the figures that its possible causes share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ...description.gateway import Service, Uplink
from ...model.numbers import Floats, Mask
from ..evidence import Evidence
from ..findings import Finding
from ..readings.counters import MBIT_PER_BYTE, Way
from ..readings.rates import Reading
from ..result import Check
from ..shares.phase import Observed

_TELLING = 0.1  # of a shortfall: drops that add up to less do not explain it
_TIMEOUT_SECONDS = 3  # of a subflow whose packets wait a second in their queue


@dataclass(frozen=True)
class Cause:
    check: Check
    verdict: Literal["fail", "inconclusive"] | None  # None if this phase has too little to tell by
    text: str


@dataclass(frozen=True)
class Miss:
    """One way in one phase, whose shares on `links` are out of tolerance. Rates are Mbit/s."""

    evidence: Evidence
    phase: Observed
    way: Way
    links: list[int]
    error: float  # the largest
    wrong_plans: list[Finding]  # of the `gateway` check

    @property
    def service(self) -> Service:
        return self.phase.period.real.services[self.way.j]

    @property
    def tcp(self) -> bool:
        return self.service.protocol == "tcp"

    @property
    def reading(self) -> Reading:
        return self.phase.readings[self.way]

    @property
    def planned(self) -> Floats:
        """What should enter each link."""
        return np.asarray(self.phase.prediction.planned[:, self.way.j, self.way.d])

    @property
    def units(self) -> Floats:
        """Of the plan, by link."""
        return np.asarray(self.phase.plan.allocation[:, self.way.j, self.way.d], dtype=float)

    @property
    def swing(self) -> Floats:
        return np.asarray(self.phase.prediction.swing[:, self.way.j, self.way.d])

    @property
    def margin(self) -> float:
        return self.evidence.demand(self.way) * self.evidence.tolerance

    @property
    def packet(self) -> float:
        """What one packet more or less makes."""
        return self.service.packet * MBIT_PER_BYTE / self.reading.seconds

    @property
    def seconds(self) -> float:
        """For how long the service sends what the error comes to."""
        return self.error / self.evidence.demand(self.way) * self.reading.seconds

    @cached_property
    def switch_drops(self) -> dict[str, int]:
        return self.evidence.account.switch_drops(self.way, self.reading.span)

    @cached_property
    def lost_lately(self) -> Mask:
        """By link: whether its `loss` took a packet, there or back, that TCP may yet wait for."""
        start, end = self.reading.span
        return self.evidence.counters.lost_to_chance(self.way, (start - _TIMEOUT_SECONDS, end))

    def uplink(self, link: int) -> Uplink:
        return self.phase.period.real.uplinks[link]

    def wires(self) -> list[tuple[int, int]]:
        """Links, each with a direction. TCP depends on the way back too."""
        directions = (self.way.d, self.way.opposite.d) if self.tcp else (self.way.d,)
        return [(link, d) for link in self.links for d in directions]

    def rise(self, total: Floats) -> Floats:
        """Over the window."""
        return self.evidence.counters.rise(total, self.reading.span)

    def tells(self, packets: float) -> bool:
        """Whether so many drops matter. A few are enough to slow TCP, or to spoil datagrams."""
        short = np.maximum(self.phase.predicted(self.way) - self.reading.delivered, 0).sum()
        mbit = packets * self.packet * max(self.reading.fragmented, default=1)
        return bool(packets > 0 and short > 0 and (self.tcp or mbit >= short * _TELLING))
