"""All that the checks go by, gathered once."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..errors import quoted
from ..model.numbers import Floats, Mask
from .machine import Machine
from .packets.fates import deal_fates
from .packets.round_trips import round_trips
from .packets.rows import read_rows
from .packets.streams import Stream
from .packets.wires import Wire
from .plans.account import Account
from .plans.referee import Referee
from .prediction.capacity import usage
from .run import Run
from .schedule.failures import Failure, find_failures
from .schedule.script import read_script
from .schedule.spans import Span, pieces, spans_of
from .schedule.stretches import cut_stretches, until_due

_WINDOW_SECONDS = 2.0  # long enough to outlast a stall of the machine, and short enough for a date


class Evidence:
    def __init__(self, run: Run, referee: Referee) -> None:
        self.run, self.referee = run, referee
        self.gateway, self.settings, self.recording = run.gateway, run.settings, run.recording
        self.tolerance, tapped = run.settings.tolerance, run.recording.tapped
        self.machine, self.usage = Machine(run.recording.machine), usage(run.gateway)
        script = read_script(
            run.gateway,
            run.recording.duration,
            adapt=run.settings.adapt,
            applied=run.recording.applied,
        )
        self.table = read_rows(tapped)
        self.wires = {
            (i, d): Wire(script, i, d, self.table, tapped.until)
            for i, d in np.ndindex(len(run.gateway.uplinks), 2)
        }
        self.script = replace(script, queue_wait=lambda i, d, time: self.wires[i, d].wait(time))
        self.failures = find_failures(self.script)
        self.stretches = cut_stretches(self.script, self.failures)
        self.account = Account(self.script, run.claims, run.recording.events)
        self.streams = list(self._streams())
        for stream in self.streams:
            deal_fates(stream, tapped.until)
        self.demanded = [stream for stream in self.streams if stream.demanded]
        self.windows = [
            w for period in script.periods for w in pieces(period.span, _WINDOW_SECONDS)
        ]

    def _streams(self) -> Iterator[Stream]:
        numbers = 2 * self.table["service"].astype(int) + self.table["direction"]
        for j in range(len(self.gateway.services)):
            due = until_due(self.script, [f for f in self.failures if self._concerns(f, j)])
            edges = np.searchsorted(numbers, (2 * j, 2 * j + 1, 2 * j + 2)).tolist()
            up, down = (
                Stream(self.script, self.account, (j, d), self.table[first:after], due)
                for d, (first, after) in enumerate(itertools.pairwise(edges))
            )
            up.opposite, down.opposite = down, up
            yield from (up, down)

    def _concerns(self, failure: Failure, j: int) -> bool:
        """Whether it moves a service that may use one of the links of service `j`."""
        services, during = self.gateway.services, (failure.start, failure.back_by)
        plans = self.account.allocations[self.account.during(during), failure.link]
        moved = (services[k] for k in np.flatnonzero(plans.any(axis=(0, 2))))
        own = [link for link in self.gateway.uplinks if services[j].may_use(link)]
        return any(other.may_use(link) for other in moved for link in own)

    def link_name(self, link: int) -> str:
        return quoted(self.gateway.uplinks[link].name)

    @cached_property
    def round_trips(self) -> dict[tuple[int, int], Floats]:
        """By stream: the seconds of each of its rows."""
        return {stream.key: round_trips(stream, self.wires) for stream in self.demanded}

    def where(
        self, times: Floats, wrong: Mask, part: float, least: int
    ) -> Iterator[tuple[Span, Mask]]:
        """The stretches in whose every window more than a `part` of some packets were `wrong`, and
        at `least` so many; each with those packets. Failing that, the whole run may be one."""
        if wrong.sum() < least:
            return
        for edges in (np.array([0, *(end for _, end in self.windows)]), np.array(self.script.span)):
            found, total = (np.histogram(each, edges)[0] for each in (times[wrong], times))
            spans = spans_of((found >= least) & (found > part * total), edges)
            yield from ((span, wrong & (times >= span[0]) & (times < span[1])) for span in spans)
            if spans:
                return
