"""Did each service's packets enter the links as the plan in force says?

Second by second, what entered is held against what the source sent: none may take a link beyond
its share, and none may be dropped that the plan carries.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...description.units import rate_text
from ...errors import NO_IPV6, quoted
from ...model.numbers import Floats, Mask
from ..evidence import Evidence
from ..findings import Finding, verdict_unless
from ..prediction.meters import may_be_empty, most_passed
from ..prediction.plans import Bounds
from ..readings.counters import MBIT_PER_BYTE, Way
from ..readings.ledger import dropped_in_gateway
from ..windows import warm_ups
from ..windows.spans import Span, length, overlap, runs, with_pieces

_WINDOW_SECONDS = 1.0
_LAG_SECONDS = 0.05  # by which one flow's sender, or the switch, may be behind at a window's end
_SHED_SECONDS = 0.3  # for which packets that were under way meet a flow's old fate
_UNPACED_PACKETS = 14  # of a flow: TCP sends its first ten at once, and later up to four
_STRAY_PACKETS = 2  # such as a reset for a connection that has ended


def check(evidence: Evidence, wrong_plans: list[Finding]) -> Iterator[Finding]:
    """Where the plan in force was a wrong one, the `gateway` check has failed already."""
    excluded = [finding.span for finding in wrong_plans if finding.span]
    windows = [
        window
        for stretch in evidence.stretches
        for window in with_pieces(stretch.span, _WINDOW_SECONDS)
        if not any(overlap(window, span) for span in excluded)
    ]
    for way in evidence.ways:
        steered = _Steered(evidence, way)
        for window in windows:
            yield from steered.misplaced(window)
            yield from steered.dropped(window)
            yield from steered.unmetered(window)
    yield from _silent_programs(evidence)


@dataclass(frozen=True)
class _Steered:
    """One way. Its arrays are by step."""

    evidence: Evidence
    way: Way

    @cached_property
    def _bounds(self) -> Bounds:
        """Behind NAT a flow moves only when its client next sends, or tries again."""
        evidence, service = self.evidence, self.evidence.service(self.way)
        linger = 0.0
        if evidence.script.linux and evidence.even(self.way):
            linger = 2 * float(service.longest_gap)
        elif evidence.script.linux:
            delay = float(evidence.gateway.longest_delay())
            linger = warm_ups.settling(service, self.way.direction, delay, linux=True)
        elif not evidence.even(self.way):
            linger = _SHED_SECONDS
        return evidence.plans.bounds(self.way, linger)

    @cached_property
    def _entered(self) -> Floats:
        return np.diff(self.evidence.ledgers[self.way].entered, axis=0)

    @cached_property
    def _dropped(self) -> Floats:
        return np.diff(self.evidence.ledgers[self.way].in_gateway)

    @cached_property
    def _each_flow(self) -> Floats:
        """The Mbit of one flow that the gateway dealt with, if its flows are even."""
        return (self._entered.sum(axis=1) + self._dropped) / self.evidence.service(self.way).flows

    @property
    def _packet(self) -> float:
        return self.evidence.service(self.way).packet * MBIT_PER_BYTE

    def _unevenness(self, flows: Floats | float) -> Floats:
        """The Mbit by which so many of its flows may be ahead of the others at a window's ends."""
        service = self.evidence.service(self.way)
        lead = self._packet + float(service.flow_rate(self.way.direction)) * _LAG_SECONDS
        return np.asarray(2 * lead * flows * (service.flows - flows) / service.flows)

    def misplaced(self, window: Span) -> Iterator[Finding]:
        evidence, steps = self.evidence, self.evidence.counters.steps(window)
        most, entered = self._bounds.most[steps], self._entered[steps]
        if evidence.even(self.way):
            due = self._each_flow[steps] @ most + self._unevenness(most).max(axis=0, initial=0)
            beyond = entered.sum(axis=0) - due
        else:
            beyond = entered.sum(axis=0) - self._at_most(steps) - _STRAY_PACKETS * self._packet
            if evidence.script.linux and self.way.direction == "down":
                beyond[self._ended_elsewhere(window)] = 0
        link = int(beyond.argmax())
        if beyond[link] <= evidence.tolerance * evidence.demand(self.way) * length(window):
            return
        if evidence.settings.steering == "hash":
            why = "a hash cannot deliver a split; use --steering flows"
        else:
            why = (
                f"the {'router' if evidence.script.linux else 'controller'} did not follow the plan"
            )
        mbit = rate_text(entered[:, link].sum() / length(window), evidence.demand(self.way))
        text = f"more than its share went to {evidence.link_name(link)}, {mbit}"
        yield self._finding(window, text, why, beyond[link], (link,))

    def _at_most(self, steps: slice) -> Floats:
        """By link: the Mbit that flows which slow down and speed up can rightly put on it."""
        service, most = self.evidence.service(self.way), self._bounds.most[steps]
        seconds = self.evidence.counters.seconds[steps]
        if service.command or not service.paced(self.way.direction):
            return np.asarray((self._entered[steps] * (most > 0)).sum(axis=0))
        rate = float(service.flow_rate(self.way.direction))
        lead = _UNPACED_PACKETS * self._packet + rate * _LAG_SECONDS
        return np.asarray(seconds @ most * rate + most.max(axis=0, initial=0) * lead)

    def _ended_elsewhere(self, window: Span) -> Mask:
        """By link. A server behind the links keeps sending to a dead link's address, and no router
        can stop it."""
        links = range(len(self.evidence.gateway.uplinks))
        failed = {o.link for o in self.evidence.outages if o.start < window[1]}
        return np.array([link in failed for link in links])

    def unmetered(self, window: Span) -> Iterator[Finding]:
        """A program is shed by its meter, and TCP that has none shows in its phase's rates."""
        evidence, service = self.evidence, self.evidence.service(self.way)
        if not service.command or service.protocol != "udp" or evidence.script.linux:
            return
        counters = evidence.counters
        steps = counters.steps(window)
        # A meter that is set anew fills up, so only the longest time without that counts.
        settled = runs(~self._bounds.unsettled[steps])
        first, after = max(settled, key=lambda run: run[1] - run[0], default=(0, 0))
        steps = slice(steps.start + first, steps.start + after)
        flows, seconds = self._bounds.most[steps].sum(axis=1), counters.seconds[steps]
        frames = np.diff(counters.track(self.way).frames_mbit("offered").sum(axis=1))[steps]
        beyond = frames.sum() - most_passed(evidence.gateway, self.way, flows, seconds)
        if beyond > evidence.tolerance * evidence.demand(self.way) * seconds.sum():
            mbit = rate_text(self._entered[steps].sum() / seconds.sum(), evidence.demand(self.way))
            what = f"{mbit} entered the links, more than the plan carries"
            yield self._finding(window, what, "its meter let too much pass", beyond, ())

    def dropped(self, window: Span) -> Iterator[Finding]:
        steps = self.evidence.counters.steps(window)
        even = self.evidence.even(self.way)
        beyond, of = self._beyond_shedding(steps) if even else self._without_a_reason(steps)
        if beyond > self.evidence.tolerance * of:
            text = f"the gateway dropped {min(beyond / of, 1):.0%} of its packets"
            mbit = beyond if even else beyond * self._packet
            yield self._finding(window, text, "the plan carries them", mbit, ())

    def _beyond_shedding(self, steps: slice) -> tuple[float, float]:
        """The Mbit that were dropped though not shed, and all that were sent."""
        service, carried = self.evidence.service(self.way), self._bounds.carried[steps]
        due = self._each_flow[steps] @ (service.flows - carried)
        if (carried < service.flows).any():
            lag = carried.max() * float(service.flow_rate(self.way.direction)) * _LAG_SECONDS
            due += self._unevenness(carried).max() + lag
        if self.evidence.script.linux and self._bounds.unsettled[steps].any():
            due += service.flows * self._packet  # the packet by which NAT learns of each move
        sent = self._each_flow[steps].sum() * service.flows
        return float(self._dropped[steps].sum() - due - MBIT_PER_BYTE), max(float(sent), 0)

    def _without_a_reason(self, steps: slice) -> tuple[float, float]:
        """The packets that were dropped while nothing could rightly drop any, and all sent."""
        dropped, sent = (packets[steps] for packets in self._packets)
        strays = min(_STRAY_PACKETS, sent.sum() - dropped.sum())
        return float(dropped[~self._may_drop[steps]].sum() - strays), max(float(sent.sum()), 1)

    @cached_property
    def _packets(self) -> tuple[Floats, Floats]:
        """Dropped and sent. Without its acknowledgements or requests, it cannot send either."""
        evidence, service = self.evidence, self.evidence.service(self.way)
        own, back = map(evidence.counters.track, (self.way, self.way.opposite))
        dropped, sent = np.diff(dropped_in_gateway(own)), np.diff(own.packets("sent")[:, 0])
        if len(service.directions) > 1:
            return dropped, sent
        dropped_back = np.diff(dropped_in_gateway(back))
        if service.command:  # its way back has a meter too, which may drop some, but never all
            passed, times = back.packets("offered").sum(axis=1), evidence.counters.times
            lately = passed[1:] - np.interp(times[:-1] - _WINDOW_SECONDS, times, passed, left=0)
            dropped_back[lately > 0] = 0
        dropped, sent = dropped + dropped_back, sent + np.diff(back.packets("sent")[:, 0])
        return dropped, sent

    @cached_property
    def _may_drop(self) -> Mask:
        evidence, service, bounds = self.evidence, self.evidence.service(self.way), self._bounds
        if service.command and not evidence.script.linux:  # it is shed by its meters
            empty = may_be_empty(evidence.gateway, evidence.counters, self.way, bounds.least)
            return np.asarray(empty | bounds.unsettled | (bounds.carried == 0))
        found = (bounds.carried < service.flows) | ~evidence.running(self.way)
        if len(service.directions) > 1:  # the other direction's replies come this way
            other = evidence.plans.bounds(self.way.opposite, _SHED_SECONDS)
            found |= other.carried < service.flows
        return np.asarray(found | bounds.unsettled if evidence.script.linux else found)

    def _finding(
        self, window: Span, what: str, why: str, mbit: float, links: tuple[int, ...]
    ) -> Finding:
        evidence = self.evidence
        doubt = evidence.machine.explains(window, mbit / evidence.demand(self.way))
        verdict, trouble = verdict_unless(doubt)
        text = (
            f"{evidence.who(self.way)}: from {window[0]:.1f} to {window[1]:.1f} s {what}"
            f"{trouble or f': {why}'}"
        )
        return Finding(
            "steering", verdict, window, text, self.way, links, in_all=not links, timed=True
        )


def _silent_programs(evidence: Evidence) -> Iterator[Finding]:
    """Of a program that sent nothing, nothing was steered."""
    for j, service in enumerate(evidence.gateway.services):
        tracks = [evidence.counters.track(Way(j, d)) for d in (0, 1)]
        if not service.command or any(track.mbit("sent")[-1].any() for track in tracks):
            continue
        what = "sent nothing to or from $SIA_SERVER"
        if bare := sum(int(track.packets("sent")[-1].sum()) for track in tracks):
            what = f"sent {bare:,} packets but no payload, as when a connection is refused"
        remedy = "see its log"
        if j in evidence.recording.tried_ipv6:
            remedy = f"its host tried IPv6, but {NO_IPV6}"
        text = f"{quoted(service.name)}: its program {what}; {remedy}"
        yield Finding("steering", "inconclusive", None, text)
