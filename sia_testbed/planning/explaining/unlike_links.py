"""What a plan says of a multipath service whose links are too unlike for a split to be worth it.

The receiver hands data on in order, so what came by the quick link waits for the slow one.
"""

from fractions import Fraction

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway, Service, Uplink
from ...description.units import rate_text
from ...errors import quoted
from ...model.numbers import Ints
from ...model.windows import FEWEST_PACKETS

# Seconds between two links' one-way delays. A wait longer than this is felt in interactive use.
_UNLIKE_DELAY = Fraction(150, 1000)
_QUEUED_ROUND_TRIPS = 3  # of its slowest link: about what a connection with standing queues takes


def notices(gateway: Gateway, allocation: Ints) -> tuple[str, ...]:
    found = []
    for j, service in enumerate(gateway.services):
        for direction in service.directions if service.multipath else ():
            units = allocation[:, j, DIRECTIONS.index(direction)]
            used = [(gateway.uplinks[i].going(direction), units[i]) for i in np.flatnonzero(units)]
            found.append(_notice(service, direction, used) if used else None)
            found.append(_sliver(service, direction, used) if len(used) > 1 else None)
        if service.multipath and allocation[:, j].any():
            links = (gateway.uplinks[i] for i in np.flatnonzero(allocation[:, j].any(axis=1)))
            found.append(_tight_rtt(service, list(links)))
    return tuple(filter(None, found))


def _notice(service: Service, direction: str, used: list[tuple[Uplink, int]]) -> str | None:
    by_delay = sorted((link for link, _ in used), key=lambda link: link.delay)
    quick = by_delay[0]
    slow = [link for link in by_delay if link.delay - quick.delay > _UNLIKE_DELAY]
    if not slow:
        return None
    wait = float(slow[-1].delay - quick.delay)
    gained = sum(int(units) for link, units in used if link in slow) * service.unit_rate(direction)
    demand = float(service.rate(direction))
    return (
        f"{quoted(service.name)} {direction} is split over unlike links: data on "
        f"{quoted(quick.name)} must wait for {quoted(slow[-1].name)}, so reordering adds about "
        f"{wait * 1000:,.0f} ms, for the {rate_text(float(gained), demand)} of its "
        f"{rate_text(demand)} on {' and '.join(quoted(link.name) for link in slow)}; "
        'if delay matters more, lower its rate or narrow its "links"'
    )


def _sliver(service: Service, direction: str, used: list[tuple[Uplink, int]]) -> str | None:
    link, units = min(used, key=lambda each: each[1])
    part = Fraction(int(units), service.units)
    packets = service.flow_packets(direction) * part
    if packets >= FEWEST_PACKETS:
        return None
    mbit, demand = float(service.rate(direction) * part), float(service.rate(direction))
    return (
        f"{quoted(service.name)} {direction} has only {rate_text(mbit, demand)} of its "
        f"{rate_text(demand)} on {quoted(link.name)}, where each packet holds up the rest for "
        f"about {float(1000 / packets):,.0f} ms; "
        'if delay matters more, lower its rate or narrow its "links"'
    )


def _tight_rtt(service: Service, used: list[Uplink]) -> str | None:
    slowest = max(used, key=lambda link: link.delay)
    likely = 2 * slowest.delay * _QUEUED_ROUND_TRIPS
    if len(used) == 1 or service.max_rtt is None or service.max_rtt >= likely:
        return None
    return (
        f"{quoted(service.name)} is split only by queues that stand, so expect a round trip of "
        f"about {float(likely) * 1000:,.0f} ms with {quoted(slowest.name)}, which is over its "
        'max_rtt; raise that, or narrow its "links"'
    )
