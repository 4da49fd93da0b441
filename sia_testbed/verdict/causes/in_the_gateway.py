"""Causes before the links: packets that took the wrong link, or none."""

import numpy as np

from ..readings.counters import Way
from ..readings.ledger import dropped_in_gateway
from ..windows.spans import overlap
from . import doubts
from .miss import Cause, Miss

_SWITCH_SECONDS = 0.002  # of traffic that may be inside the gateway when the counters are read
_MOSTLY = 0.5  # of a window


def wrong_plan(miss: Miss) -> Cause | None:
    for finding in miss.wrong_plans:
        if finding.span and overlap(finding.span, miss.phase.period.span):
            return Cause("gateway", finding.verdict, "the gateway had the wrong plan")
    return None


def _crowded(miss: Miss) -> str | None:
    """The link, if any, that got a part of what was meant for the others, or to be shed."""
    # Luck may give TCP more than its range, but never more than its flows' own rate, to a grain.
    each = float(miss.service.flow_rate(miss.way.direction)) + doubts.TCP_GRAIN * miss.packet
    own_rate = miss.units / miss.service.units_per_flow * each
    most = np.where(miss.swing > 0, np.maximum(miss.planned, own_rate), miss.planned)
    margin = miss.margin + miss.reading.odd_packets * miss.packet
    extra = [i for i in miss.links if miss.reading.offered[i] > most[i] + margin]
    # A source or a switch that caught up after a stall sent more by every link.
    passed = max(miss.reading.sent, float(miss.reading.offered.sum()))
    caught_up = passed > miss.evidence.demand(miss.way) + margin
    if not extra or (caught_up and not miss.service.command):
        return None
    return f"more than its share went to {miss.evidence.link_name(extra[0])}"


def unsplittable(miss: Miss) -> Cause | None:
    planned, offered, crowded = miss.planned, miss.reading.offered, _crowded(miss)
    if crowded and miss.evidence.settings.steering == "hash":
        text = f"{crowded}: a hash cannot deliver a split; use --steering flows"
        return Cause("steering", "fail", text)
    spread = miss.evidence.account.spread(miss.way, miss.reading.span[1])
    if not spread or not planned.any() or miss.service.multipath:
        return None
    # Where a link's meter holds a flow to the link's share, only the others show the miss.
    short = (offered < planned - miss.margin).any() and np.count_nonzero(planned) > 1
    larger_than_a_share = spread.largest > planned[planned > 0].min() / planned.sum()
    held = short and larger_than_a_share and miss.tells(miss.switch_drops["link_meter"])
    if not (crowded or held) or spread.largest < abs(offered - planned).max() / planned.sum():
        return None
    text = (
        f"its program's flows are too few or too unequal to split as planned: it has "
        f"{spread.flows:,}, and the largest carries {spread.largest:.0%}"
    )
    return Cause("steering", "fail", text)


def meters(miss: Miss) -> Cause | None:
    if (miss.reading.offered > miss.planned - miss.margin / 2).all():
        return None  # they dropped only what the plan has no room for
    own, on_links = miss.switch_drops["meter"], miss.switch_drops["link_meter"]
    if miss.tells(own) and own >= on_links:
        burst = int(miss.service.burst_bytes(miss.way.direction))
        text = f"its meter dropped {own:,} packets; raise its rate, or its burst ({burst:,} bytes)"
        return Cause("steering", "fail", text)
    if miss.tells(on_links) and not _crowded(miss):
        text = (
            f"its meter on a link dropped {on_links:,} packets: more came at once than its share "
            "and the link's queue allow"
        )
        return doubts.bunched(miss) or Cause("steering", "fail", text)
    return None


def misplaced(miss: Miss) -> Cause | None:
    if not (crowded := _crowded(miss)):
        return None
    linux = miss.evidence.script.linux
    if not miss.service.command:
        why = f"the {miss.evidence.steerer} did not follow the plan"
    elif miss.evidence.machine.at_its_limit(miss.reading.span):
        return doubts.machine(miss)  # balancing by rate takes the controller's time
    elif miss.reading.offered.sum() > miss.planned.sum() + miss.margin:
        why = "the Linux gateway has no meters" if linux else "its meter let too much pass"
    elif linux:
        why = "the Linux gateway deals out connections by count, not by rate"
    elif miss.reading.fragmented:
        why = "the cause is unknown, but it was sent in fragments"
    else:
        why = "the cause is unknown"
    return Cause("steering", "fail", f"{crowded}: {why}")


def dropped(miss: Miss) -> Cause | None:
    evidence, way, reading = miss.evidence, miss.way, miss.reading
    if evidence.machine.at_its_limit(reading.span):
        return None
    sheds = miss.units.sum() < miss.service.units
    if sheds or miss.service.command:  # then some drops are right
        if reading.offered.sum() > miss.planned.sum() - miss.margin / 2:
            return None
        if not evidence.even(way) and _any_drops_on_links(miss):
            return None  # shed TCP retries in vain, and the rest may have been slowed there
    ways = [way] if evidence.even(way) else [way, way.opposite]
    packets = int(sum(miss.rise(dropped_in_gateway(evidence.counters.track(w))) for w in ways))
    harmless = reading.packets.sum() * _SWITCH_SECONDS + evidence.last_tries(way, reading.span)
    if not miss.tells(packets - harmless):
        return None
    verb = "shed" if miss.switch_drops["shed"] else "dropped"
    what = "more than the plan sheds" if sheds else "which the plan carries"
    return Cause("steering", "fail", f"the gateway {verb} {packets:,} of its packets, {what}")


def own_queue(miss: Miss) -> Cause | None:
    counters = miss.evidence.counters
    if miss.evidence.machine.at_its_limit(miss.reading.span):
        return None
    for i, d in miss.wires():
        own, name = counters.own_queue(Way(miss.way.j, d)), miss.evidence.link_name(i)
        dropped = int(miss.rise(own.drops)[i])
        stood = own.standing()[counters.steps(miss.reading.span), i].mean() > _MOSTLY
        if miss.tells(dropped) or (miss.tcp and stood):
            what = f"dropped {dropped:,} packets" if dropped else "held it back"
            if miss.evidence.script.adapt:
                text = f"its queue for {name} {what}, though the plan was to fit the estimate"
                return Cause("gateway", "fail", text)
            return Cause("steering", "fail", f"its queue for {name} {what}")
    return None


def _any_drops_on_links(miss: Miss) -> bool:
    queues = miss.rise(miss.evidence.counters.queue_drops)[miss.links]
    return bool(queues.any() or any(drops.any() for drops in miss.reading.link_drops.values()))
