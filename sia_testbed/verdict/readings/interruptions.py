"""The times for which a service delivered under 90% of what it sent: its own outages."""

import numpy as np

from ...description.gateway import Service
from ...model.numbers import Floats, Mask
from ..windows.script import Script
from ..windows.spans import Span, runs
from .counters import MBIT_PER_BYTE, Counters, Way
from .ledger import Ledger

_SERVED = 0.9
_STEADY_SECONDS = 0.1  # for which it must be served again, for an outage to be over
_STEADY_PACKETS = 4  # of each TCP flow, likewise
_AROUND_SECONDS = 0.3  # either side of a step: long enough for whole packets to even out
_USUAL_SECONDS = 1  # before an outage, which show the rate that TCP has to regain


def interruptions(script: Script, counters: Counters, ledger: Ledger, way: Way) -> list[Span]:
    service, steps = script.gateway.services[way.j], max(counters.last, 1)
    sent = np.diff(ledger.sent)[:steps]
    failed = _failed(script, counters, ledger, way)[:steps]
    # What a program sends beyond its rate is not its due.
    ceiling = float(service.rate(way.direction)) * counters.seconds[:steps]
    due = np.minimum(sent, ceiling) if service.command else sent
    bad = (failed > MBIT_PER_BYTE) & (sent - failed < _SERVED * due + MBIT_PER_BYTE * (sent == 0))
    spans = _joined(counters.times, bad, served=(sent > 0) & ~bad)
    if service.protocol == "tcp":
        return _until_tcp_is_back(script, counters, ledger, way, spans)
    return spans


def _failed(script: Script, counters: Counters, ledger: Ledger, way: Way) -> Floats:
    """[step]: the Mbit that were dropped, or that joined a queue that was not moving on.

    Random loss counts by its mean, or every unlucky moment would be an outage.
    """
    service = script.gateway.services[way.j]
    entered = np.diff(ledger.entered, axis=0)
    odds = np.zeros(entered.shape)
    for period in script.periods:
        odds[counters.steps(period.span)] = [service.loss_on(u) for u in period.real.uplinks]
    dropped = np.diff(ledger.limit + ledger.dead, axis=0) + entered * odds
    in_links = np.maximum(_held_up(counters, entered, way), np.diff(ledger.vanished, axis=0))
    return np.asarray(np.diff(ledger.in_gateway) + (dropped + in_links).sum(axis=1))


def _held_up(counters: Counters, entered: Floats, way: Way) -> Floats:
    """[step, link]: the Mbit that went missing in a queue which fell behind.

    The queue's own counts say when, to the step. But it may spare a service, and the service's own
    counts show that only over several steps.
    """
    came = np.diff(counters.entered[:, :, way.d], axis=0)
    left = np.diff(counters.carried[:, :, way.d], axis=0)
    standing = (counters.waiting[:-1, :, way.d] > 0) & (counters.waiting[1:, :, way.d] > 0)
    behind = np.where(standing & (came > 0), 1 - left / np.maximum(came, MBIT_PER_BYTE), 0)
    times, track = counters.times, counters.track(way)
    before = np.searchsorted(times, times[:-1] - _AROUND_SECONDS)
    after = np.searchsorted(times, times[1:] + _AROUND_SECONDS, side="right") - 1
    missing, offered = track.missing(), track.mbit("offered")
    own = (missing[after] - missing[before]) > (1 - _SERVED) * (offered[after] - offered[before])
    return np.asarray(entered * behind * own)


def _joined(times: Floats, bad: Mask, served: Mask) -> list[Span]:
    """Runs of bad steps, but one outage where it was not served in between, or only briefly."""
    spans: list[Span] = []
    previous = 0
    for first, after in runs(bad):
        start, end = float(times[first]), float(times[after])
        if spans and (not served[previous:first].any() or start - spans[-1][1] < _STEADY_SECONDS):
            start = spans.pop()[0]
        spans.append((start, end))
        previous = after
    return spans


def _until_tcp_is_back(
    script: Script, counters: Counters, ledger: Ledger, way: Way, spans: list[Span]
) -> list[Span]:
    """TCP that is cut off stops sending, so its outage lasts until it delivers again."""
    service, times = script.gateway.services[way.j], counters.times[: counters.last + 1]
    delivered = ledger.delivered.sum(axis=1)[: len(times)]
    ahead = max(_STEADY_SECONDS, _STEADY_PACKETS / float(service.flow_packets(way.direction)))
    coming = np.interp(times + ahead, times, delivered) - delivered
    coming /= np.clip(times[-1] - times, _STEADY_SECONDS / 10, ahead)
    stopped = np.array([not script.at(time).real.services[way.j].running for time in times])
    found: list[Span] = []
    for start, end in spans:
        if found and start <= found[-1][1]:
            start = found.pop()[0]
        level = _level(service, way, times, delivered, start)
        back = np.flatnonzero((times >= end) & ((coming > level) | stopped))
        found.append((start, float(times[back[0] if len(back) else -1])))
    return found


def _level(service: Service, way: Way, times: Floats, delivered: Floats, start: float) -> float:
    """The Mbit/s above which TCP is back. Nothing is known of what a program wants to send."""
    if service.command or service.sparse(way.direction):
        return 0
    before, then = np.interp([start - _USUAL_SECONDS, start], times, delivered)
    usual = (then - before) / _USUAL_SECONDS if start >= _USUAL_SECONDS else np.inf
    return _SERVED * min(usual, float(service.rate(way.direction)))
