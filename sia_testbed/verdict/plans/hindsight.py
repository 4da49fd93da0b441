"""The links as a conservative gateway would take them to be, if its estimates were right."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway, Service, Uplink
from ...model.numbers import Floats
from ..prediction.best import as_it_was
from ..schedule import deadlines
from ..schedule.failures import Failure
from ..schedule.script import Script
from ..schedule.spans import Span, length, overlap, pieces

STEP_SECONDS = 0.5  # for which one plan is held to one picture of the links
UNSTEADY_SECONDS = 20  # for which the gateway remembers that a link dropped

_MOST_STEPS = 240  # each may take three solves
_USED = 0.8  # of a link that has changed: estimates may be a tenth off, and are used by nine tenths
_FEARED_LOSS = 2  # times a new loss: an estimate from a few lost probes may be so far off
_MOST_LOSS = Fraction(99, 100)
_DROP = 0.96  # of its capacity a step before: the controller takes no notice of a smaller fall
_UNSTEADY_DROPS = 2  # so many that it remembers make a link unsteady, as docs/links.md states it


class History:
    """The real links, step by step."""

    def __init__(self, script: Script, failures: list[Failure], usage: Floats) -> None:
        self._script, self._failures = script, failures
        self.noticing = deadlines.adapting(script.gateway)  # seconds, for bad news
        self.believing = deadlines.adapting_back(script.gateway)  # and for good
        seconds = max(STEP_SECONDS, length(script.span) / _MOST_STEPS)
        self.spans = [span for period in script.periods for span in pieces(period.span, seconds)]
        self.real = [as_it_was(script.at(sum(span) / 2).real, span) for span in self.spans]
        units = np.array([service.units for service in script.gateway.services])
        # [link, direction]: the Mbit/s that all the services together would put there.
        self._wanted = np.einsum("ijdr,j->ir", usage, units)

    def conservative(self, n: int) -> Gateway:
        """Each link at its recent worst, since good news may take that long to be believed."""
        recent = self._recent(n, self.believing)
        uplinks = tuple(
            self._at_worst(i, self.spans[n], [gateway.uplinks[i] for gateway in recent])
            for i in range(len(self.real[n].uplinks))
        )
        return replace(self.real[n], uplinks=uplinks)

    def wary(self, n: int) -> Gateway:
        """As `conservative`, and the highest priority keeps off links that are unsteady."""
        gateway = self.conservative(n)
        priorities = {service.priority for service in gateway.services if service.running}
        steady = [link for i, link in enumerate(gateway.uplinks) if not self._unsteady(i, n)]
        if len(priorities) < 2 or len(steady) == len(gateway.uplinks):
            return gateway

        def kept_off(service: Service) -> Service:
            links = tuple(link.name for link in steady if service.may_use(link))
            on_top = service.priority == max(priorities)
            return replace(service, links=links) if on_top and links else service

        return replace(gateway, services=tuple(map(kept_off, gateway.services)))

    def fall(self, n: int, seconds: float) -> float:
        """The largest part of what a link could carry for the services that it has lost within so
        many seconds. At the start, it falls from what it declares."""
        before = self._recent(n, seconds)
        if self.spans[n][0] < seconds:
            before.append(self._script.gateway)
        most = np.max([self._useful(gateway) for gateway in before], axis=0)
        kept = np.divide(self._useful(self.real[n]), most, out=np.ones(most.shape), where=most > 0)
        return float(1 - kept.min())

    def _recent(self, n: int, seconds: float) -> list[Gateway]:
        start = self.spans[n][0] - seconds
        return [self.real[m] for m in range(n + 1) if self.spans[m][1] > start]

    def _unsteady(self, i: int, n: int) -> bool:
        recent = [self._script.gateway, *self._recent(n, UNSTEADY_SECONDS)]
        rates = np.array([[float(g.uplinks[i].capacity(d)) for d in DIRECTIONS] for g in recent])
        rates = np.minimum(rates, rates[0])  # to come down to what it declares is no drop
        falling = (rates[1:] < rates[:-1] * _DROP).any(axis=1)
        drops = np.diff(falling.astype(int), prepend=0) > 0  # one may take several steps
        return bool(drops.sum() >= _UNSTEADY_DROPS)

    def _useful(self, gateway: Gateway) -> Floats:
        """[link, direction]"""
        rates = [[float(link.capacity(d)) for d in DIRECTIONS] for link in gateway.uplinks]
        kept = [[float(1 - link.loss) if link.state == "up" else 0] for link in gateway.uplinks]
        return np.asarray(np.minimum(rates, self._wanted[:, : len(DIRECTIONS)]) * kept)

    def _at_worst(self, i: int, span: Span, recent: list[Uplink]) -> Uplink:
        periods = self._script.during((0, span[1]))
        declared = periods[-1].told.uplinks[i]
        derated = any(period.real.uplinks[i].derate != 1 for period in periods)

        def rate(direction: str) -> Fraction:
            least = min(link.capacity(direction) for link in (declared, *recent))
            if not derated and not declared.trace(direction):
                return least
            return Fraction(f"{float(least) * _USED:.2g}")  # rounded, so that steps share solves

        loss = max(link.loss for link in recent)
        out = any(
            overlap((failure.start, failure.back_by + deadlines.ADAPT_TRIAL_SECONDS), span)
            for failure in self._failures
            if failure.link == i
        )
        return replace(
            recent[-1],
            up=rate("up"),
            down=rate("down"),
            loss=loss if loss == declared.loss else min(loss * _FEARED_LOSS, _MOST_LOSS),
            delay=max(link.delay for link in recent),
            state="down" if out else "up",
        )
