"""Sends the probes, and keeps what they and the ports' counters show of each link."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..openflow.bridge import Bridge
from ..packets import PROBE_TYPE, QUEUED_TYPE, Probe, padding
from ..rules import Link, Rules
from .capacity import Capacity
from .health import Health
from .quality import Quality

_COUNT_SECONDS = 0.07
_TRIAL_SECONDS = 2  # after a link has recovered
_UNSTEADY_SECONDS, _UNSTEADY_DROPS, _APART_SECONDS = 20, 2, 1.5
_OPPOSITE = {"up": "down", "down": "up"}


class Measured:
    """One link."""

    def __init__(self, link: Link, ends: tuple[str, ...]) -> None:
        self.link, self.health, self.quality = link, Health(link, ends), Quality(link)
        self.capacities = {
            d: Capacity(declared, link.jitter) for d, declared in link.measure.items()
        }
        self.recovered = -float("inf")
        self.reported = self.estimate(0)

    def trust(self, now: float) -> str:
        changes = sorted(change for each in self.capacities.values() for change in each.changes)
        drops: list[float] = []
        for time, rose in changes:
            recent = not rose and now - time < _UNSTEADY_SECONDS
            if recent and (not drops or time - drops[-1] > _APART_SECONDS):
                drops.append(time)
        if len(drops) >= _UNSTEADY_DROPS:
            return "unsteady"
        risen = max([self.recovered, *(time for time, rose in changes if rose)])
        return "trial" if now - risen < _TRIAL_SECONDS else "settled"

    def estimate(self, now: float) -> dict[str, Any]:
        """None stands for what was declared."""
        found: dict[str, Any] = {
            f"{direction}_kbit": None if each.kbit == each.declared.kbit else round(each.kbit, 3)
            for direction, each in self.capacities.items()
        }
        for name in ("loss", "delay"):
            value = getattr(self.quality, name)
            found[name] = None if value == getattr(self.link, name) else round(value, 4)
        return {**found, "trust": self.trust(now)}


class Probing:
    def __init__(self, rules: Rules, ends: tuple[str, ...], report: Callable[..., None]) -> None:
        self.links = {link.port: Measured(link, ends) for link in rules.links}
        self._report, self._round, self._counted = report, 0, 0.0

    def follow(self, rules: Rules) -> None:
        for link in rules.links:
            for direction, capacity in self.links[link.port].capacities.items():
                capacity.declare(link.measure[direction])

    def send(self, bridges: dict[str, Bridge], now: float, *, busy: bool) -> None:
        """One round. A `busy` controller may miss probes, and must not blame the links."""
        self._round += 1
        for measured in self.links.values():
            if busy or measured.health.state == "down":
                measured.quality.forget()
                for capacity in measured.capacities.values():
                    capacity.forget()
            if not busy:
                measured.health.expect(measured.quality.recent_loss())
                measured.health.probed()
        for direction, bridge in bridges.items():
            bridge.send(Probe(PROBE_TYPE, 0, self._round, now).frame(), self.links)
            live = {
                port: measured.capacities[direction]
                for port, measured in self.links.items()
                if measured.capacities and measured.health.state != "down"
            }
            if due := [port for port, capacity in live.items() if capacity.wants_probe(now)]:
                bridge.send(Probe(QUEUED_TYPE, 0, self._round, now).frame(), due)
            for port, capacity in live.items():
                if train := capacity.wants_train(now):
                    for mark, frames in ((1, train.before), (2, train.timed)):
                        bridge.send(padding(train.size), [port] * frames)
                        bridge.send(Probe(QUEUED_TYPE, mark, self._round, now).frame(), [port])
        if now - self._counted >= _COUNT_SECONDS and any(m.capacities for m in self.links.values()):
            self._counted = now
            self._update(now)
            for bridge in bridges.values():
                bridge.poll_ports()

    def heard(self, end: str, port: int, frame: bytes, now: float) -> None:
        measured, probe = self.links[port], Probe.read(frame)
        capacity = measured.capacities.get(_OPPOSITE[end])
        if probe.ether_type == PROBE_TYPE:
            measured.health.heard(end)
            measured.quality.heard(end, probe, now)
            if capacity:
                capacity.skipped(probe, now)
        elif capacity:
            capacity.queued(probe, now)

    def counted(self, end: str, ports: list[Any], now: float) -> None:
        for port in ports:
            if (measured := self.links.get(port.port_no)) and measured.capacities:
                unsteady = measured.trust(now) == "unsteady"
                capacity, loss = measured.capacities[_OPPOSITE[end]], measured.quality.loss
                capacity.counted(port.rx_bytes, port.rx_packets, loss, now, unsteady=unsteady)
        self._tell(now)

    def _update(self, now: float) -> None:
        for measured in self.links.values():
            quality = measured.quality
            loss, delay = quality.loss, quality.delay
            quality.update()
            if measured.health.state == "held" or quality.loss < loss or quality.delay < delay:
                measured.recovered = now

    def _tell(self, now: float) -> None:
        for measured in self.links.values():
            if measured.capacities and (estimate := measured.estimate(now)) != measured.reported:
                measured.reported = estimate
                self._report("estimate", link=measured.link.name, **estimate)
