"""How long a gateway may take. docs/verdict.md states each of these.

They are stated here afresh, and not read from the controller or the export: a fault in a gateway's
own timers must not move the deadline that it is held to.
"""

import math

from ...description.gateway import DIRECTIONS, Gateway, Uplink
from ...model.queues import queue_seconds

START_SECONDS = 0.5  # for the senders to start, and their first packets to get rules
ADAPT_TRIAL_SECONDS = 3.0  # for which only the lowest priority tries a link that was dead
PROBE_BYTES = 60
PART_OF_LINK = 0.01  # of its rate and its pps, that probes may take
PART_OF_QUOTA = 0.02

_ADAPT_SECONDS = 2.0  # to notice that a link got worse, and to plan for it
_ADAPT_RETURN_SECONDS = 8.0  # an estimate rises in steps, from as low as a 500th
_RISING_STEPS = 8  # of those, each of which waits for some probes and a round trip
_PROBES_TO_MEASURE = {"rate": 8, "loss": 40}
_USUAL_TRIP_SECONDS = 0.1  # that those two deadlines have room for
_ACT_SECONDS = 0.3  # for a gateway that has noticed something to act on it
_SOLVE_SECONDS = 1.0  # the solver's limit for a new plan, and how long a link is only suspect
_PROBE_SECONDS = 0.04  # between the controller's probes, where the limits allow so many
_USED_PART = 0.9  # of those limits, that ordinary probes take
_SILENT_PROBES = 5  # it waits for four in vain, and the first may just have left
_FALSE_ALARM = 1e-7  # on a lossy link it waits until chance is this unlikely to be the cause
_LOSS_OVERESTIMATE = 0.1  # by which a short count of probes may overstate a link's loss
_BURSTY_LOSS = 0.5  # that such a count may show, just after a burst
_BURSTS = 19  # times the mean length of a burst, which one in ten million outlasts; and a margin
_PATIENCE_GROWTH = 1.25  # times a silence in which probes were only late,
_LONGEST_PATIENCE_SECONDS = 1.2  # up to this
_STOPPED_TRACE_SECONDS = 2.0  # a shorter gap in a trace may be sat out: its packets only wait
_HOLD_SECONDS = 0.4  # for which a link that returns is held out, doubling with each failure
_LONGEST_HOLD_SECONDS = 30
_LINUX_HOLD = 1.5  # times a hold, that the watcher may take to end it
_LINUX_PING_KBIT = 200  # its pause between pings is this divided by the link's kbit/s
_LINUX_PAUSE_SECONDS = 0.3, 30  # at least and at most, unless the probes' limits ask for more
_LINUX_TRIES = 6
_LINUX_FALSE_ALARM = 1e-6
_LINUX_QUEUE_SECONDS = 3  # at least, for which answers may be late while other traffic arrives


def most_probes(uplink: Uplink) -> float:
    """A second, each way, by the link's limits."""
    mbit = (PROBE_BYTES + uplink.framing) * 8 / 10**6
    limits = [float(min(uplink.up, uplink.down)) * PART_OF_LINK / mbit]
    limits += [uplink.pps * PART_OF_LINK] if uplink.pps else []
    limits += [float(uplink.quota.rate) * PART_OF_QUOTA / mbit / 2] if uplink.quota else []
    return min(limits)


def probe_gap(uplink: Uplink) -> float:
    return max(_PROBE_SECONDS, 1 / (most_probes(uplink) * _USED_PART))


def news(gateway: Gateway) -> float:
    """For one end to hear from the other, whichever link is left. A router tells nobody."""
    if gateway.steered_by == "linux":
        return 0
    return max(float(gateway.longest_delay(link) + link.jitter) for link in gateway.uplinks)


def new_plan(gateway: Gateway) -> float:
    """From the flows' move off a dead link until they follow the right plan."""
    if gateway.steered_by == "linux":
        return 0  # it has its plans ready
    return _SOLVE_SECONDS + news(gateway)


def announced(gateway: Gateway) -> float:
    """From a change that the planner is told of until the right plan."""
    return _ACT_SECONDS + _SOLVE_SECONDS + news(gateway)


def lost_carrier(*, linux: bool) -> float:
    """Until no traffic enters the link."""
    return _ACT_SECONDS * (2 if linux else 1)  # its watcher runs ip, awk and then nft


def blackhole(uplink: Uplink, *, linux: bool) -> float:
    """Until no traffic enters the link that fits elsewhere."""
    bursts = _BURSTS * float(uplink.loss_burst or 0) * bool(uplink.loss)
    if linux:
        pause, _, patience = _linux_pings(uplink)
        return pause + patience + math.ceil(bursts) + lost_carrier(linux=True)
    probes: float = _SILENT_PROBES
    if uplink.loss:
        feared = max(float(uplink.loss) + _LOSS_OVERESTIMATE, _BURSTY_LOSS * bool(bursts))
        probes = max(probes, 1 + math.log(_FALSE_ALARM) / math.log(min(feared, 0.99)))
    return probes * probe_gap(uplink) + bursts + 2 * float(uplink.jitter) + _ACT_SECONDS


def one_way(gateway: Gateway, uplink: Uplink, dead: str) -> float:
    """How much longer it takes where only that direction is dead."""
    if gateway.steered_by != "linux":
        return news(gateway)  # only one end sees it
    arriving = any(service.down or service.protocol == "tcp" for service in gateway.services)
    if dead == "down" or not (arriving or gateway.has_programs):
        return 0
    _, interval, patience = _linux_pings(uplink)
    late = max(queue_seconds(gateway, uplink), _LINUX_QUEUE_SECONDS, interval)
    return patience + math.ceil(late) + _ACT_SECONDS


def learnt(silence: float, *, linux: bool) -> float:
    """How much longer it may take, after a silence in which the link was only late."""
    return 0 if linux else min(silence * _PATIENCE_GROWTH, _LONGEST_PATIENCE_SECONDS)


def stopped_trace(uplink: Uplink, *, linux: bool) -> float:
    return max(blackhole(uplink, linux=linux), _STOPPED_TRACE_SECONDS)


def return_of(gateway: Gateway, uplink: Uplink, failures: int) -> float:
    """Until the right plan uses it again. `failures` counts the recent ones, this one too."""
    hold = min(_HOLD_SECONDS * 2 ** min(failures - 1, 10), _LONGEST_HOLD_SECONDS)
    trip = 2 * float(uplink.delay + uplink.jitter)
    if gateway.steered_by == "linux":
        _, interval, _ = _linux_pings(uplink)
        return trip + interval + hold * _LINUX_HOLD + lost_carrier(linux=True)
    return trip + probe_gap(uplink) - _PROBE_SECONDS + hold + announced(gateway)


def adapting(gateway: Gateway) -> float:
    """To notice that a link got worse, and to plan for it."""
    return _ADAPT_SECONDS + _slower_to_measure(gateway)


def adapting_back(gateway: Gateway) -> float:
    """To find that it got better."""
    return _ADAPT_RETURN_SECONDS + _RISING_STEPS / 2 * _slower_to_measure(gateway)


def _slower_to_measure(gateway: Gateway) -> float:
    """The seconds that rare probes and a long way add, on the slowest link that changes."""
    seconds = 0.0
    for uplink in gateway.uplinks:
        changed = {key for c in gateway.changes if c.target == uplink.name for key in c.values}
        traced = any(map(uplink.trace, DIRECTIONS))
        if traced or uplink.derate != 1 or changed & {"derate", "loss", "delay"}:
            probes = _PROBES_TO_MEASURE["loss" if "loss" in changed else "rate"]
            trip = max(2 * float(gateway.longest_delay(uplink)) - _USUAL_TRIP_SECONDS, 0)
            seconds = max(seconds, probes * (probe_gap(uplink) - _PROBE_SECONDS) + trip)
    return seconds


def _linux_pings(uplink: Uplink) -> tuple[float, float, float]:
    """The seconds after an answer, between tries once it is silent, and until it gives up."""
    kbit, gap = float(min(uplink.up, uplink.down)) * 1000, probe_gap(uplink)
    shortest, longest = _LINUX_PAUSE_SECONDS
    pause = min(max(_LINUX_PING_KBIT / kbit, shortest), longest)
    trip = 2 * float(uplink.delay + uplink.jitter)
    interval = max(0.1, pause / 8, trip / 4)
    unanswered = min(1 - (1 - float(uplink.loss)) ** 2, 0.99)
    pause = max(pause, gap * (1 + (trip + 0.02) // interval) / (1 - unanswered))  # each try counts
    tries = math.log(_LINUX_FALSE_ALARM) / math.log(unanswered) if unanswered else 0
    # Its patience is in whole seconds.
    return pause, max(interval, gap), math.ceil(trip + 0.2 + max(tries, _LINUX_TRIES) * interval)
