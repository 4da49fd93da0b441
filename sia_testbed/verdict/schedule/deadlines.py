"""The parts of the deadlines that both gateways share. docs/verdict.md has the formulas.

They are stated here afresh, and not read from the controller or the export: a fault in a gateway's
own timers must not move the deadline that it is held to.
"""

from ...description.gateway import DIRECTIONS, Gateway, Uplink

START_SECONDS = 0.5  # for the senders to start, and their first packets to get rules
ACT_SECONDS = 0.3  # for a gateway that has noticed something to act on it
PROBE_SECONDS = 0.04  # between the controller's probes, where the limits allow so many
ADAPT_TRIAL_SECONDS = 3.0  # for which only the lowest priority tries a link that was dead
PROBE_BYTES = 60
PART_OF_LINK = 0.01  # of its rate and its pps, that probes may take
PART_OF_QUOTA = 0.02

_USED_PART = 0.9  # of those limits, that ordinary probes take
_BURSTS = 19  # times the mean length of a burst, which one in ten million outlasts; and a margin
_HOLD_DOWN_SECONDS, _LONGEST_HOLD_DOWN_SECONDS = 0.4, 30
_FIRST_TIMEOUT_SECONDS, _LONGEST_TIMEOUT_SECONDS = 0.2, 120  # of Linux's TCP
_ADAPT_SECONDS = 2.0  # to notice that a link got worse, and to plan for it
_ADAPT_RETURN_SECONDS = 8.0  # an estimate rises in steps, from as low as a 500th
_RISING_STEPS = 8  # of those, each of which waits for some probes and a round trip
_PROBES_TO_MEASURE = {"rate": 8, "loss": 40}
_USUAL_TRIP_SECONDS = 0.1  # that those two deadlines have room for


def most_probes(uplink: Uplink) -> float:
    """A second, each way, by the link's limits."""
    mbit = (PROBE_BYTES + uplink.framing) * 8 / 10**6
    limits = [float(min(uplink.up, uplink.down)) * PART_OF_LINK / mbit]
    limits += [uplink.pps * PART_OF_LINK] if uplink.pps else []
    limits += [float(uplink.quota.rate) * PART_OF_QUOTA / mbit / 2] if uplink.quota else []
    return min(limits)


def probe_gap(uplink: Uplink) -> float:
    return max(PROBE_SECONDS, 1 / (most_probes(uplink) * _USED_PART))


def longest_burst(uplink: Uplink) -> float:
    """Of its loss, which a gateway must sit out."""
    return _BURSTS * float(uplink.loss_burst or 0) * bool(uplink.loss)


def hold_down(failures: int) -> float:
    """For which a link that returns is held out. `failures` are the recent ones, this one too."""
    return float(min(_HOLD_DOWN_SECONDS * 2 ** min(failures - 1, 10), _LONGEST_HOLD_DOWN_SECONDS))


def back_off(out: float, delay: float) -> float:
    """TCP doubles its timeout at each retry, so it may stay away as long again as it was out."""
    return min(out + 2 * (_FIRST_TIMEOUT_SECONDS + 2 * delay), _LONGEST_TIMEOUT_SECONDS)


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
            seconds = max(seconds, probes * (probe_gap(uplink) - PROBE_SECONDS) + trip)
    return seconds
