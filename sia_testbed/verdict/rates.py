"""Rates from the sampled counters. Arrays end in [link, service, direction]."""

from dataclasses import dataclass

import numpy as np

from ..boundary.recording import Recording, payload
from ..description.gateway import DIRECTIONS, ETHERNET_HEADER, Gateway
from ..model.numbers import Floats


@dataclass(frozen=True)
class Window:
    """Rates over a stretch of time, in Mbit/s unless the name says otherwise."""

    seconds: float
    sent: Floats  # [service, direction]
    offered: Floats
    delivered: Floats
    packets: Floats  # delivered a second, of those with payload
    offered_wire: Floats
    delivered_wire: Floats
    overflow: int
    cpu_busy: float
    stall: float


class Rates:
    def __init__(self, gateway: Gateway, recording: Recording) -> None:
        self._samples = samples = recording.samples
        self.times = np.array([sample.time for sample in samples])
        shape = (len(samples), len(gateway.uplinks), len(gateway.services), len(DIRECTIONS))
        names = ("sent", "offered", "delivered", "packets", "offered_wire", "delivered_wire")
        self.totals = {name: np.zeros(shape) for name in names}
        for counter in samples[-1].counts:
            packets, size = np.array([s.counts.get(counter, (0, 0)) for s in samples]).T
            at = (
                slice(None),
                counter.link or 0,
                counter.service,
                DIRECTIONS.index(counter.direction),
            )
            self.totals[counter.stage][at] += payload(counter, packets, size) * 8e-6
            if counter.link is not None:
                extra = ETHERNET_HEADER + gateway.uplinks[counter.link].framing
                self.totals[f"{counter.stage}_wire"][at] += (size + packets * extra) * 8e-6
            if counter.stage == "delivered" and counter.kind != "bare":
                self.totals["packets"][at] += packets

    def window(self, start: float, end: float) -> Window:
        """Each rate is its counter's least-squares slope.

        The two ends alone would be off by up to a packet of every flow.
        """
        last = max(int(np.searchsorted(self.times, end, side="right")) - 1, 1)
        first = min(int(np.searchsorted(self.times, start)), last - 1)
        times = self.times[first : last + 1]
        spacing = np.gradient(times)  # samples crowd after a change, and must not count for more
        centred = times - np.average(times, weights=spacing)
        weights = spacing * centred / (spacing * centred**2).sum()
        rates = {
            name: np.maximum(np.tensordot(weights, total[first : last + 1] - total[first], 1), 0)
            for name, total in self.totals.items()
        }
        a, b = self._samples[first], self._samples[last]
        return Window(
            seconds=float(times[-1] - times[0]),
            sent=rates.pop("sent")[0],
            overflow=int(np.ptp([s.overflow for s in self._samples[first : last + 1]])),
            cpu_busy=1 - (b.cpu[0] - a.cpu[0]) / (b.cpu[1] - a.cpu[1])
            if b.cpu[1] > a.cpu[1]
            else 0,
            stall=max(sample.late for sample in self._samples[first : last + 1]),
            **rates,
        )
