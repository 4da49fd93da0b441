"""Whether this machine kept up. If it did not, a miss says nothing of the gateway."""

import numpy as np

from ..boundary.recording import MachineLoad
from .schedule.spans import Span

_BEHIND_PACKETS = 200  # a switch that keeps up has a few dozen waiting at most
_BUSY = 0.9  # of its time: a core or a thread that is wanted for more has none in reserve
_TAKEN = 0.25  # of the cores' time: with a third taken, round trips grew by 15 ms and more
_STALL_SECONDS = 0.1  # as long as a link's queue, and nearly as long as the detection time
_USUAL_LATENESS_SECONDS = 0.02  # of a process that wakes from a sleep
_LEAST_LOOK_SECONDS = 0.5  # the kernel counts in ticks, so a shorter span says little


class Machine:
    """Its methods return its trouble in words, or None. A step is the time between two samples."""

    def __init__(self, load: MachineLoad) -> None:
        self._times, self._behind = load.time, load.behind
        self._idle, self._stolen, self._total = np.diff([load.idle, load.stolen, load.total])
        # By name, [step]: the seconds for which each thread ran, and waited for a core.
        self._threads = {n: np.nan_to_num(np.diff(own.T)) for n, own in load.threads.items()}
        late = np.where(load.late[1:] > _USUAL_LATENESS_SECONDS, load.late[1:], 0)
        waits = [waited for _, waited in self._threads.values()]
        self._held_up = np.max([late, self._stolen, *waits], axis=0)

    def explains(self, span: Span, seconds: float) -> str | None:
        """Whether it was at its limit, or stood still for about so many seconds. Shapers and TCP
        never make up for the time that a hypervisor takes, in pieces however short."""
        steps = self._steps(span)
        stall, stolen = self._held_up[steps].max(initial=0), self._stolen[steps].sum()
        if stall > _STALL_SECONDS and 2 * stall >= seconds:
            return f"it stalled for {stall * 1000:.0f} ms"
        if stolen > _STALL_SECONDS and stolen >= seconds:
            return f"a hypervisor took its cores for {stolen * 1000:.0f} ms"
        return self._at_its_limit(span)

    def explains_delay(self, span: Span, seconds: float) -> str | None:
        """The same for a gateway that missed a deadline by so much."""
        held = float(self._held_up[self._steps(span)].sum())
        held_up = f"it was held up for {held * 1000:.0f} ms" if held >= seconds else None
        return self._at_its_limit(span) or held_up

    def crowded(self, span: Span) -> str | None:
        steps = self._steps(span)
        busy = 1 - self._idle[steps].sum() / total if (total := self._total[steps].sum()) else 0
        return f"its cores were {busy:.0%} busy" if busy > _BUSY else None

    def taken_over(self, span: Span) -> str | None:
        """Whether a hypervisor took so large a part of the cores that no figure holds."""
        steps = self._steps(span)
        part = self._stolen[steps].sum() / total if (total := self._total[steps].sum()) else 0
        return f"a hypervisor took {part:.0%} of its cores' time" if part > _TAKEN else None

    def _at_its_limit(self, span: Span) -> str | None:
        steps = self._steps(span)
        edges = slice(steps.start, steps.stop + 1)
        if (behind := int(np.ptp(self._behind[edges]))) > _BEHIND_PACKETS:
            return f"the switch fell {behind:,} packets behind"
        for name, seconds in self._threads.items():
            wanted = seconds[:, steps].sum() / max(np.ptp(self._times[edges]), _LEAST_LOOK_SECONDS)
            if wanted > _BUSY:
                return f"{name} needed a core {min(wanted, 1):.0%} of the time"
        return self.taken_over(span)

    def _steps(self, span: Span) -> slice:
        """Those that have any time in common with a span, which is made long enough."""
        end = min(max(span[1], _LEAST_LOOK_SECONDS), self._times[-1])
        start = min(span[0], end - _LEAST_LOOK_SECONDS)
        first, after = np.searchsorted(self._times, (start, end)).tolist()
        return slice(max(first - 1, 0), after)
