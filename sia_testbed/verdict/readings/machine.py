"""Whether this machine kept up. If it did not, a miss says nothing of the gateway."""

import numpy as np

from ...boundary.recording import Recording
from ..windows.spans import Span
from .counters import Counters

BEHIND_PACKETS = 200  # a switch that keeps up has a few dozen waiting at most

_BUSY = 0.9  # of its time: a core or a thread that is wanted for more has none in reserve
_TAKEN = 0.25  # of the cores' time: with a third taken, round trips grew by 15 ms and more
_TAKEN_PER_IDLE = 3  # seconds that it takes, at least, for one of a link's: 4 to 10 were seen
_STALL_SECONDS = 0.1  # as long as a link's queue, and nearly as long as the probes' patience
_USUAL_LATENESS_SECONDS = 0.02  # of a process that wakes from a sleep
_LONGEST_WAIT_SECONDS = 0.25  # a switch that is further behind is at its limit
_LEAST_LOOK_SECONDS = 0.5  # the kernel counts in ticks, so a shorter span says little


class Machine:
    def __init__(self, recording: Recording, counters: Counters) -> None:
        samples, self._counters = recording.samples, counters
        self._behind = np.array([sample.overflow for sample in samples])
        self._unread = np.array([sample.unread for sample in samples])
        counts = samples[counters.last].counts.items()
        sent = sum(packets for counter, (packets, _) in counts if counter.stage == "sent")
        self._packets_a_second = sent / max(recording.duration, 1e-9)
        self._late = np.array([sample.late for sample in samples[1:]])
        self._idle, self._stolen, self._total = np.diff([s.cores for s in samples], axis=0).T
        # By name, [step]: the seconds for which each thread ran, and waited for a core.
        self._threads = {}
        for name in samples[counters.last].threads:
            totals = np.array([s.threads.get(name, (np.nan, np.nan)) for s in samples])
            self._threads[name] = np.nan_to_num(np.diff(totals, axis=0)).T

    def behind(self, span: Span) -> int:
        """The most packets that waited for the switch, or that it lost, over a span."""
        steps = self._counters.touched(span)
        return int(np.ptp(self._behind[steps.start : steps.stop + 1]))

    def in_the_switch(self, span: Span) -> float:
        """The seconds of traffic that a switch which falls behind may be holding, and not dropping.
        One port may have it all, while the other direction's has none."""
        if not self._packets_a_second:
            return 0
        behind = self.behind(span)
        held = behind if behind > BEHIND_PACKETS else min(behind, self._left_at_the_end(span))
        return min(2 * held / self._packets_a_second, _LONGEST_WAIT_SECONDS)

    def _left_at_the_end(self, span: Span) -> int:
        """A switch that keeps up is seen to send its packets later, unless the run ends first."""
        if self._counters.touched(span).stop < self._counters.last:
            return 0
        return int(self._behind[-1] - self._behind.min())

    def at_its_limit(self, span: Span) -> str | None:
        """A part that packets must pass had no time left."""
        if (behind := self.behind(span)) > BEHIND_PACKETS:
            return f"the switch fell {behind:,} packets behind"
        if unread := self.unread(span[1]):
            return unread
        if taken := self.taken_over(span):
            return taken
        steps = self._look(span)
        seconds = self._counters.seconds[steps].sum()
        for name, (ran, waited) in self._threads.items():
            if (wanted := (ran[steps] + waited[steps]).sum() / seconds) > _BUSY:
                return f"{name} needed a core {min(wanted, 1):.0%} of the time"
        return None

    def unread(self, time: float) -> str | None:
        """Whether frames of multipath services were missed by then. One leaves a gap for good."""
        frames = int(self._unread[: np.searchsorted(self._counters.times, time) + 1].max())
        return f"{frames:,} multipath packets came too fast to be read" if frames else None

    def taken_over(self, span: Span) -> str | None:
        """Whether a hypervisor took so large a part of the cores that no figure holds."""
        steps = self._look(span)
        total = self._total[steps].sum()
        part = self._stolen[steps].sum() / total if total > 0 else 0
        return f"a hypervisor took {part:.0%} of its cores' time" if part > _TAKEN else None

    def crowded(self, span: Span) -> str | None:
        steps = self._look(span)
        total = self._total[steps].sum()
        busy = 1 - self._idle[steps].sum() / total if total > 0 else 0
        return f"its cores were {busy:.0%} busy" if busy > _BUSY else None

    def longest_stall(self, span: Span) -> float:
        steps = self._counters.touched(span)
        waits = (waited for _, waited in self._threads.values())
        return max(float(s[steps].max(initial=0)) for s in (self._late, self._stolen, *waits))

    def stalled(self, span: Span) -> str | None:
        stall = self.longest_stall(span)
        return f"it stalled for {stall * 1000:.0f} ms" if stall > _STALL_SECONDS else None

    def held_up(self, span: Span) -> float:
        """The seconds of a span for which something of ours waited for the machine."""
        steps = self._counters.touched(span)
        late = np.where(self._late > _USUAL_LATENESS_SECONDS, self._late, 0)
        waits = (waited for _, waited in self._threads.values())
        return max(float(seconds[steps].sum()) for seconds in (late, self._stolen, *waits))

    def explains(self, span: Span, seconds: float) -> str | None:
        """The trouble, if any, that can account for so many seconds of a service's traffic."""
        if trouble := self.at_its_limit(span):
            return trouble
        return self.stalled(span) if 2 * self.longest_stall(span) >= seconds else None

    def lost_to_hypervisor(self, span: Span, seconds: float) -> str | None:
        """Whether a hypervisor took so much time, perhaps in pieces that are each too short for a
        stall. A shaper and TCP's pacing run on the kernel's timers, and never make up for them."""
        stolen = float(self._stolen[self._counters.touched(span)].sum())
        taken = f"a hypervisor took its cores for {stolen * 1000:.0f} ms"
        return taken if stolen >= seconds > 0 else None

    def explains_shaping(self, span: Span, seconds: float) -> str | None:
        """The trouble, if any, that can have kept a shaper idle so long."""
        return self.explains(span, seconds) or self.lost_to_hypervisor(span, seconds)

    def explains_slow_link(self, span: Span, seconds: float) -> str | None:
        """The same for a link, which makes up for the shortest pieces out of its burst."""
        return self.explains(span, seconds) or self.lost_to_hypervisor(
            span, _TAKEN_PER_IDLE * seconds
        )

    def explains_delay(self, span: Span, seconds: float) -> str | None:
        """The trouble, if any, that can have made the gateway so much too late."""
        if trouble := self.at_its_limit(span):
            return trouble
        held = self.held_up(span)
        return f"it was held up for {held * 1000:.0f} ms" if held >= seconds else None

    def _look(self, span: Span) -> slice:
        end = max(span[1], _LEAST_LOOK_SECONDS)
        return self._counters.touched((min(span[0], end - _LEAST_LOOK_SECONDS), end))
