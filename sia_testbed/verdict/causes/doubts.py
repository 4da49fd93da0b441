"""Causes that say nothing of the gateway: too little traffic to tell by, or a slow machine."""

import numpy as np

from ...description.units import rates_apart
from ..readings.counters import MBIT_PER_BYTE
from ..windows import deadlines
from .miss import Cause, Miss

TCP_GRAIN = 2  # segments, which the kernel's pacing sends together
_FEW_LOSSES = 30  # with fewer, TCP's rate swings by more than its range
_UNLUCKY_TCP = 0.25  # of its prediction: no run of bad luck leaves it less
_TIMEOUT_SECONDS = 0.5  # of a flow's traffic, that one loss may cost it with the slow start after
_REDIAL_SECONDS = 5  # a lost handshake is tried again after 1 s, and its backlog may then time out


def too_few_packets(miss: Miss) -> Cause | None:
    """A packet more or less of each flow, or for TCP a pair, would make up the whole error."""
    service, direction = miss.service, miss.way.direction
    if service.command or service.sparse(direction) or not miss.reading.delivered.any():
        return None
    if miss.error > service.flows * miss.packet * (TCP_GRAIN if miss.tcp else 1):
        return None
    packets = float(service.flow_packets(direction)) * miss.reading.seconds
    text = (
        f"{packets:.0f} packets a flow are too few to judge by; "
        "raise --duration, or give it fewer flows or smaller packets"
    )
    return Cause("steering", None, text)


def too_few_losses(miss: Miss) -> Cause | None:
    service, reading = miss.service, miss.reading
    # A burst is one loss to TCP, however many packets it takes.
    bursts = np.array([float(link.loss_burst or 0) for link in miss.evidence.gateway.uplinks])
    lost = int((reading.link_drops["loss"] / (1 + reading.packets * bursts)).sum())
    if not miss.tcp or service.command or lost >= _FEW_LOSSES:
        return None
    # Each flow may still be making up for a loss in its warm-up, as of its first burst.
    ledger, warm_up = miss.evidence.ledgers[miss.way], (miss.phase.period.span[0], reading.span[0])
    early = miss.evidence.counters.rise(ledger.random + ledger.vanished, warm_up).sum()
    lost += min(round(early / (service.packet * MBIT_PER_BYTE)), service.flows)
    # An outage leaves TCP's timeout seconds long, so one loss after it may silence a flow.
    window = miss.phase.windows[miss.way]
    was_out = window.back is not None or bool(window.back_offs)
    if miss.swing.any() or (was_out and reading.link_drops["loss"][miss.links].any()):
        by_luck = _may_be_unlucky(miss)
    else:
        each = float(service.flow_rate(miss.way.direction)) * _TIMEOUT_SECONDS / reading.seconds
        behind = _behind_a_loss(miss)
        by_luck = miss.error - behind <= lost * each and bool(reading.delivered.any() or behind)
    text = f"TCP swings with each loss, and {lost} are too few to judge by; raise --duration"
    return Cause("links", None, text) if by_luck else None


def slow_to_start(miss: Miss) -> Cause | None:
    """All connections start at once, and their first bursts may overflow a small queue."""
    counters, reading = miss.evidence.counters, miss.reading
    if not miss.tcp or miss.service.command or reading.span[1] > _REDIAL_SECONDS:
        return None
    dropped = counters.queue_drops[counters.touched((0, deadlines.START_SECONDS)).stop]
    if not _may_be_unlucky(miss) or not any(dropped[wire] for wire in miss.wires()):
        return None
    text = "a queue overflowed as TCP started, and it has not recovered yet; give it a longer phase"
    return Cause("links", None, text)


def _may_be_unlucky(miss: Miss) -> bool:
    got = miss.reading.delivered.sum() + _behind_a_loss(miss)
    return bool(got >= miss.phase.predicted(miss.way).sum() * _UNLUCKY_TCP)


def _behind_a_loss(miss: Miss) -> float:
    """The Mbit/s that crossed and were kept waiting, while a subflow may have been sitting out a
    timeout. That holds up its whole connection."""
    if not miss.service.multipath or not miss.lost_lately.any():
        return 0
    crossed = miss.rise(miss.evidence.ledgers[miss.way].delivered).sum() / miss.reading.seconds
    behind = float(crossed - miss.reading.delivered.sum())
    return behind if behind > miss.margin else 0


def bunched(miss: Miss) -> Cause | None:
    """What a stall held up comes all at once, and a link's meter may drop that much of it."""
    machine, span = miss.evidence.machine, miss.reading.span
    stalled = machine.stalled(span)
    if not stalled or miss.seconds > machine.longest_stall(span):
        return None
    text = f"on this machine {stalled}, and a link's meter dropped the backlog; free the machine"
    return Cause("steering", "inconclusive", text)


def machine(miss: Miss) -> Cause | None:
    evidence, reading = miss.evidence, miss.reading
    demand, seconds = evidence.demand(miss.way), miss.seconds
    # A stall that makes TCP time out costs it more than the stall's own length.
    stall = seconds - _TIMEOUT_SECONDS if miss.tcp else seconds
    sign = evidence.machine.explains(reading.span, stall) or evidence.machine.crowded(reading.span)
    if miss.tcp or evidence.gateway.shapes(miss.way.direction):
        sign = sign or evidence.machine.lost_to_hypervisor(reading.span, seconds)
    off_its_rate = abs(reading.sent - demand) > miss.margin / 2
    if evidence.even(miss.way) and miss.service.running and off_its_rate:
        sign = "it sent {} of {}".format(*rates_apart(reading.sent, demand))
    if not sign:
        return None
    text = f"this machine could not offer the load ({sign}); lower the rates or free the machine"
    return Cause("steering", "inconclusive", text)
