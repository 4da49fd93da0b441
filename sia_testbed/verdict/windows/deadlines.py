"""How long a gateway may take. docs/verdict.md states each of these.

They are stated here afresh, and not read from the controller or the export: a fault in a gateway's
own timers must not move the deadline that it is held to.
"""

import math

from ...description.gateway import Uplink

START_SECONDS = 0.5  # for the senders to start, and their first packets to get rules
ADAPT_SECONDS = 2.0  # to notice that a link got worse, and to plan for it
ADAPT_RETURN_SECONDS = 8.0  # an estimate rises by doubling, from as low as a 500th
ADAPT_TRIAL_SECONDS = 3.0  # for which only the lowest priority tries a link that was dead

_ACT_SECONDS = 0.3  # for a gateway that has noticed something to act on it
_SOLVE_SECONDS = 1.0  # the solver's limit for a new plan
_PROBE_SECONDS = 0.04  # between the controller's probes
_SILENT_PROBES = 5  # it waits for four in vain, and the first may just have left
_FALSE_ALARM = 1e-7  # on a lossy link it waits until chance is this unlikely to be the cause
_LOSS_OVERESTIMATE = 0.1  # by which a short count of probes may overstate a link's loss
_STOPPED_TRACE_SECONDS = 2.0  # a shorter gap in a trace may be sat out: its packets only wait
_HOLD_SECONDS = 0.4  # for which a link that returns is held out, doubling with each failure
_LONGEST_HOLD_SECONDS = 30
_LINUX_TURNS = 1.5  # the watcher counts turns of 0.1 s, and each takes up to this much longer
_LINUX_PING_KBIT = 200  # its pause between pings is this divided by the link's kbit/s
_LINUX_PAUSE_SECONDS = 0.3, 30  # at least and at most
_LINUX_TRIES = 6
_LINUX_FALSE_ALARM = 1e-6


def new_plan(*, linux: bool) -> float:
    """From the flows' move off a dead link until they follow the right plan."""
    return 0 if linux else _SOLVE_SECONDS  # the Linux gateway has its plans ready


def announced() -> float:
    """From a change that the planner is told of until the right plan."""
    return _ACT_SECONDS + _SOLVE_SECONDS


def lost_carrier(*, linux: bool) -> float:
    """Until no traffic enters the link."""
    return _ACT_SECONDS * (2 if linux else 1)  # its watcher polls, and then runs nft


def blackhole(uplink: Uplink, *, linux: bool) -> float:
    """Until no traffic enters the link."""
    if linux:
        pause, _, patience = _linux_pings(uplink)
        return pause + patience + lost_carrier(linux=True)
    probes: float = _SILENT_PROBES
    if uplink.loss:
        feared = min(float(uplink.loss) + _LOSS_OVERESTIMATE, 0.99)
        probes = max(probes, 1 + math.log(_FALSE_ALARM) / math.log(feared))
    return probes * _PROBE_SECONDS + 2 * float(uplink.jitter) + _ACT_SECONDS


def stopped_trace(uplink: Uplink, *, linux: bool) -> float:
    return max(blackhole(uplink, linux=linux), _STOPPED_TRACE_SECONDS)


def return_of(uplink: Uplink, failures: int, *, linux: bool) -> float:
    """Until the right plan uses it again. `failures` counts the recent ones, this one too."""
    hold = min(_HOLD_SECONDS * 2 ** min(failures - 1, 10), _LONGEST_HOLD_SECONDS)
    trip = 2 * float(uplink.delay + uplink.jitter)
    if linux:
        _, interval, _ = _linux_pings(uplink)
        return trip + interval + hold * _LINUX_TURNS + lost_carrier(linux=True)
    return trip + hold + announced()


def _linux_pings(uplink: Uplink) -> tuple[float, float, float]:
    """The seconds after an answer, between tries, and until it gives up."""
    kbit = float(min(uplink.up, uplink.down)) * 1000
    shortest, longest = _LINUX_PAUSE_SECONDS
    pause = min(max(_LINUX_PING_KBIT / kbit, shortest), longest)
    trip = 2 * float(uplink.delay + uplink.jitter)
    interval = max(0.1, pause / 8, trip / 4)
    unanswered = min(1 - (1 - float(uplink.loss)) ** 2, 0.99)
    tries = math.log(_LINUX_FALSE_ALARM) / math.log(unanswered) if unanswered else 0
    # ping takes whole seconds.
    return pause, interval, math.ceil(trip + 0.2 + max(tries, _LINUX_TRIES) * interval)
