"""A service that needs an answer before it can send: TCP, or a download behind NAT.

If it is cut off as it starts, it loses no payload and has no former rate to fall from. Only its
handshakes show that it is out.
"""

import numpy as np

from ...model.numbers import Floats
from ..windows.script import Script
from ..windows.spans import Span, spans_of
from .counters import Counters, Track, Way
from .ledger import ever_dropped_in_gateway

_ANSWER_SECONDS = 0.3  # besides a round trip, for a new flow's rules and for three samples


def times_running(script: Script, j: int) -> list[Span]:
    """From each start of a service to its stop."""
    running = np.array([period.real.services[j].running for period in script.periods])
    edges = np.array([*(period.span[0] for period in script.periods), script.span[1]])
    return spans_of(running, edges)


def failed_openings(script: Script, counters: Counters, way: Way) -> list[Span]:
    """From its first packet to its first answer, if that was late or a handshake was dropped.

    None ends before the answer was due: until then, the first bursts of the flows that did get
    through would pass for the whole rate.
    """
    there, back = counters.track(way), counters.track(way.opposite)
    patience = 2 * float(script.gateway.longest_delay()) + _ANSWER_SECONDS
    # A program's meter may rightly drop some of its first packets.
    generated = not script.gateway.services[way.j].command
    sent = _packets(there, "sent") + _packets(back, "sent")
    received = [_packets(track, "received") for track in (there, back)]
    payload = there.mbit("received").sum(axis=1)
    cut_off = _cut_off(there) + _cut_off(back)
    found = []
    for start, stop in times_running(script, way.j):
        rises = _Rises(counters.times, start)
        asked = rises.first(sent)
        shook_hands = max(map(rises.first, received))
        answered = min(shook_hands, rises.first(payload), stop)
        due = min(asked + patience, stop)
        dropped = rises.first(cut_off)
        if asked < stop and (answered > due or (generated and dropped <= due)):
            found.append((asked, max(answered, due)))
    return found


class _Rises:
    """When running totals first rise after a service's start."""

    def __init__(self, times: Floats, start: float) -> None:
        self._times, self._start = times, start

    def first(self, total: Floats) -> float:
        # Services that run from time 0 are started a moment before the first sample.
        before = self._times < self._start
        already = total[before][-1] if self._start > 0 and before.any() else 0
        risen = self._times[~before & (total > already)]
        return float(risen[0]) if len(risen) else np.inf


def _packets(track: Track, stage: str) -> Floats:
    return np.asarray(track.packets(stage).sum(axis=1))


def _cut_off(track: Track) -> Floats:
    """[sample]: the packets that the gateway dropped, or that a dead link took."""
    return np.asarray(ever_dropped_in_gateway(track) + _packets(track, "dead"))
