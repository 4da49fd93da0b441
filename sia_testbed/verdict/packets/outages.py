"""The one definition of an outage. It is that of a single flow, and has two forms:

- a loss period (RFC 3357): from a packet that is lost until the next that is delivered;
- a stall: packets are due, and for 0.1 s or more none is delivered.
"""

from dataclasses import dataclass

import numpy as np

from ...boundary.packets import FIN, RST, SYN, Packets
from ...model.numbers import Floats, Ints, Mask
from ..kinds.traffic import Traffic
from ..schedule.script import Script
from ..schedule.spans import Span, length, united
from .rows import Fate, by_flow, is_delivered, is_lost, latest_of_its_flow

STALL_SECONDS = 0.1  # a shorter wait is only the gap between two bursts
ON_THE_WAY_SECONDS = 0.3  # of a packet, through a link and its queue
_HEAVY_LOSS = 0.1  # lighter random loss would make an outage of every unlucky packet
# Losses belong to one outage until so many packets are delivered in a row, or for so long.
_SERVED_PACKETS, _SERVED_SECONDS = 10, 0.3
_ONE_PACKET_SECONDS = 0.1  # for which one lost packet counts, however long its flow then pauses


@dataclass(frozen=True)
class Outages:
    """Of one stream, in no order. Times are those of sending."""

    start: Floats
    end: Floats
    flow: Floats
    over: Mask  # whether the flow, or one in its place, was delivered again
    shed: Mask  # whether it was last dropped by the plan
    stall: Mask

    @property
    def spans(self) -> list[Span]:
        return united(zip(self.start.tolist(), self.end.tolist(), strict=True))

    def longest(self) -> tuple[Span, int]:
        """With its flow."""
        if not len(self.start):
            return (0, 0), 0
        n = (self.end - self.start).argmax()
        return (float(self.start[n]), float(self.end[n])), int(self.flow[n])

    def during(self, span: Span) -> Mask:
        return np.asarray((self.start < span[1]) & (self.end > span[0]))


def find_outages(
    script: Script, kind: Traffic, rows: Packets, replies: Packets, running: list[Span]
) -> Outages:
    parts = [_loss_periods(script, kind, rows), _stalls(rows)]
    if kind.falls_silent:  # it is cut off too if its handshakes and acknowledgements are
        cut_off = np.isin(replies["fate"], (Fate.DEAD_LINK, Fate.SHED, Fate.IN_THE_GATEWAY))
        parts.append(_loss_periods(script, kind, replies[cut_off | is_delivered(replies)]))
    start, end, flow, shed, stall = np.concatenate(parts, axis=1)
    # Each ends at the latest when its service stops, or the run does.
    starts, stops = np.array([*running, (np.inf, -np.inf)]).T
    then = np.searchsorted(stops[:-1], start, side="right")
    start, stop = np.maximum(start, starts[then]), stops[then]
    kept = start < np.minimum(end, stop)
    columns = start, np.minimum(end, stop), flow, end < stop, shed > 0, stall > 0
    return Outages(*(column[kept] for column in columns))


def _loss_periods(script: Script, kind: Traffic, rows: Packets) -> Floats:
    """Five rows: start, end, flow, whether it was shed, and zeros."""
    counted = _counts_as_lost(script, rows) | is_delivered(rows)
    rows = rows[counted & (rows["tcp_flags"] & RST == 0)]
    if not is_lost(rows).any():
        return np.empty((5, 0))
    closing = rows[is_delivered(rows) & (rows["tcp_flags"] & FIN != 0)]
    still_open = latest_of_its_flow(closing, rows, rows["sent"])["size"] == 0
    rows, opens_a_flow = by_flow(rows[still_open])
    sent, (first, last) = rows["sent"], _runs_of_losses(rows)
    ends_its_flow = np.append(opens_a_flow[1:], True)[last]
    next_packet = np.where(ends_its_flow, np.inf, np.append(sent[1:], np.inf)[last])

    # A source that falls silent waits for what it lost. A new flow may take the old one's place.
    needed = (rows["payload"][last] > 0) | (rows["tcp_flags"][last] & SYN != 0) | (last > first)
    delivered, born = by_flow(rows[is_delivered(rows)])
    births = np.append(np.sort(delivered["sent"][born]), np.inf)
    successor = births[np.searchsorted(births, sent[first])]
    replaceable = ends_its_flow | opens_a_flow[first]
    waited = np.minimum(next_packet, np.where(replaceable, successor, np.inf))
    # Any other is out until its next packet, but no longer than its pace so far suggests.
    pace = 2 * (sent[last] - sent[first]) / np.maximum(last - first, 1)
    paced = np.minimum(next_packet, sent[last] + np.maximum(pace, _ONE_PACKET_SECONDS))

    end, shed = np.where(kind.falls_silent & needed, waited, paced), rows["fate"][last] == Fate.SHED
    return np.array([sent[first], end, rows["flow"][first], shed, np.zeros(len(first))])


def _runs_of_losses(rows: Packets) -> tuple[Ints, Ints]:
    """The first and the last row of each, among rows that are in order of flow and time."""
    sent, lost = rows["sent"], np.flatnonzero(is_lost(rows))
    served_packets = np.diff(lost, prepend=-np.inf) - 1
    served_seconds = sent[lost] - sent[np.append(0, lost + 1)[:-1]]
    same_flow = np.diff(rows["flow"][lost].astype(int), prepend=-1) == 0
    goes_on = same_flow & (served_packets < _SERVED_PACKETS) & (served_seconds < _SERVED_SECONDS)
    return lost[~goes_on], lost[np.roll(~goes_on, -1)]


def _counts_as_lost(script: Script, rows: Packets) -> Mask:
    """Not what a link's light random loss takes, nor what a program sends beyond its rate."""
    links = (period.real.uplinks for period in script.periods)
    heavy = np.array([[u.loss >= _HEAVY_LOSS or bool(u.loss_burst) for u in own] for own in links])
    period = np.searchsorted(script.edges[1:-1], rows["sent"])
    light = (rows["fate"] == Fate.LOSS) & ~heavy[period, rows["link"]]
    return np.asarray(is_lost(rows) & ~light & (rows["fate"] != Fate.METER))


def _stalls(rows: Packets) -> Floats:
    """As `_loss_periods`, with ones for zeros. A packet is due when it has taken as long as the one
    before it did. What was still on its way at the end was never delivered."""
    rows = rows[(is_delivered(rows) & (rows["useful"] > 0)) | (rows["fate"] == Fate.ON_THE_WAY)]
    came = np.nan_to_num(rows["usable"], nan=np.inf)
    order = np.lexsort((came, rows["flow"]))
    rows, came = rows[order], came[order]
    # The first to be sent, of those of its flow that have yet to come.
    apart = np.cumsum(np.diff(rows["flow"].astype(int), prepend=-1) != 0) * 10.0**5
    pending = np.minimum.accumulate((rows["sent"] + apart)[::-1])[::-1] - apart
    delay = (rows["arrived"] - rows["sent"])[:-1]
    start, end = np.maximum(came[:-1] - delay, pending[1:]), came[1:] - delay
    stalled = (np.diff(apart) == 0) & (end >= start + STALL_SECONDS)
    columns = start, end, rows["flow"][1:], np.zeros(len(start)), np.ones(len(start))
    return np.array(columns)[:, stalled]


def recovery(outages: list[Outages], phase: Span, due: float) -> float | None:
    """From a change until the last outage is over that began before its deadline. None if one
    outlasts the phase, unless its flow is shed."""
    # The next change also takes packets that were sent just before it.
    back, caused_until = phase[0], min(due, max(phase[1] - ON_THE_WAY_SECONDS, sum(phase) / 2))
    for each in outages:
        own = each.during((phase[0], caused_until))
        over = each.over & (each.end < phase[1])
        if (own & ~over & ~each.shed).any():
            return None
        back = max(back, each.end[own & over].max(initial=0))
    return round(length((phase[0], float(back))), 3)
