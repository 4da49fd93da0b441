"""The two ends, and what the gateway concludes from its own."""

from __future__ import annotations

from collections.abc import Callable

from ..rules import Rules
from .end import End
from .estimating.estimates import Estimate
from .health import Health

_TOGETHER_SECONDS = 0.15  # by which links that return at once may be seen to differ


class Probing:
    """`ends` are by the direction in which they send. Only that of "up" is read here."""

    def __init__(self, rules: Rules, report: Callable[..., None]) -> None:
        self.ends = {"up": End(rules, "up"), "down": End(rules, "down")}
        self.health = {link.port: Health() for link in rules.links}
        self._gateway, self._report = self.ends["up"], report
        self._names = {link.port: link.name for link in rules.links}
        self._estimates = {link.port: Estimate(link) for link in rules.links if link.measure}
        self._silent: set[int] = set()
        self._their_silent: set[int] = set()

    @property
    def live(self) -> set[int]:
        return {port for port, health in self.health.items() if health.state == "up"}

    @property
    def suspects(self) -> set[int]:
        """The silent links that keep what fits nowhere else. With none live, all do."""
        states = ("suspect",) if self.live else ("suspect", "down")
        return {p for p, health in self.health.items() if health.state in states and health.carrier}

    def follow(self, rules: Rules) -> None:
        for link in (link for link in rules.links if link.measure):
            self._estimates[link.port].link = link

    def conclude(self, now: float) -> None:
        """Report every change of a link's health, and of its estimates."""
        self._note_losses()
        silent = self._silent | self._their_silent  # a link that is dead one way is dead
        changed = [p for p, health in self.health.items() if health.update(now, silent=p in silent)]
        if any(self.health[port].state == "up" for port in changed):
            # Links that return together are released together, or flows would move twice.
            changed += self._release("stayed up", now + _TOGETHER_SECONDS)
        elif not self.live:
            changed += self._release("no other link works", float("inf"))
        for port in dict.fromkeys(changed):
            health = self.health[port]
            self._report("link", link=self._names[port], state=health.state, cause=health.cause)
        self._estimate(now)

    def _note_losses(self) -> None:
        """Of the silences that have just ended, at either end."""
        gateway = self._gateway
        lost = {p for p in self._silent - gateway.silent if gateway.inbound[p].silence.lost}
        if gateway.their_lost:
            lost |= self._their_silent - gateway.their_silent
        for port in lost:
            self.health[port].lost_probes()
        self._silent, self._their_silent = gateway.silent, gateway.their_silent

    def _release(self, cause: str, until: float) -> list[int]:
        return [port for port, health in self.health.items() if health.release(cause, until)]

    def _estimate(self, now: float) -> None:
        gateway = self._gateway
        for port, estimate in self._estimates.items():
            if self.health[port].state == "held":
                estimate.recovering(now)
            near, far = gateway.report(port, gateway.clock(now)), gateway.their_reports.get(port)
            if news := estimate.news(near, far, gateway.delays[port].seconds, now):
                self._report("estimate", link=self._names[port], **news)
