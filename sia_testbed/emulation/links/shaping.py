"""Rate, framing and queue of a link, with tc."""

import re

from ...description.gateway import MTU, Gateway, Uplink
from ...errors import NoAnswer, quoted
from ...model.queues import queue_bytes
from ...processes import call

_BURST_SECONDS = 0.01  # lets a link catch up after a late timer
_LEAST_BURST_BYTES = 100  # a slow link's burst would otherwise round to nothing
_RATE_ERROR = 0.002  # tc shows a rate in four digits


def bits_per_second(uplink: Uplink, direction: str) -> int:
    return max(round(uplink.capacity(direction) * uplink.derate * 10**6), 8)


def root(device: str, uplink: Uplink) -> str:
    framing = f"stab overhead {uplink.framing}" if uplink.framing else ""
    return f"qdisc add dev {device} root handle 1: {framing} htb default 1"


def shaper(device: str, gateway: Gateway, uplink: Uplink, direction: str) -> list[str]:
    """The tc lines that set a rate, or change it."""
    rate = bits_per_second(uplink, direction)
    burst = max(int(rate / 8 * _BURST_SECONDS), _LEAST_BURST_BYTES)
    queue = f"bfifo limit {queue_bytes(gateway, uplink, direction)}"
    if uplink.max_queue_size:
        queue = f"pfifo limit {uplink.max_queue_size}"
    return [
        f"class replace dev {device} parent 1: classid 1:1 htb rate {rate}bit "
        f"burst {burst} cburst {burst} quantum {MTU}",
        f"qdisc replace dev {device} parent 1:1 handle 2: {queue}",
    ]


def netem(device: str, uplink: Uplink) -> str:
    delay, jitter = (f"{round(time * 10**6)}us" for time in (uplink.delay, uplink.jitter))
    # With a rate, netem keeps packets in order, as one link does.
    options = f"delay {delay} {jitter} rate 1000gbit limit 1000000"
    return f"qdisc replace dev {device} root handle 1: netem {options}"


def apply(lines: list[str]) -> None:
    if lines:
        call(["tc", "-batch", "-"], stdin="\n".join(lines) + "\n")


def verify(shaped: dict[str, tuple[Uplink, str]]) -> None:
    """Read the rates back: an impairment must never be dropped silently."""
    listing = call(["tc", "-batch", "-"], stdin="".join(f"class show dev {d}\n" for d in shaped))
    found = re.findall(r"class htb 1:1 .*? rate ([\d.]+)([KMGT]?)bit", listing)
    rates = [float(number) * 1000 ** " KMGT".index(prefix or " ") for number, prefix in found]
    for n, (uplink, direction) in enumerate(shaped.values()):
        wanted = bits_per_second(uplink, direction)
        if len(rates) != len(shaped) or abs(rates[n] - wanted) > _RATE_ERROR * wanted + 8:
            raise NoAnswer(
                f"tc did not apply the {direction} rate of {quoted(uplink.name)}: {listing}"
            )
