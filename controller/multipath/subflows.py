"""Keeps the multipath services' subflows in step with their shares and the links' health.

A connection's first subflow is placed as any flow is. Each further one comes from an address of
the near host that stands for one link, so a standing rule keeps it there from its first packet.
"""

from __future__ import annotations

import functools

from ..openflow.bridge import Bridge
from ..openflow.flow_table import FlowTable
from ..rules import Rules, Service
from .host import Host
from .paths import Paths


class Subflows:
    def __init__(self, rules: Rules, table: FlowTable) -> None:
        self._table = table
        self._services = [service for service in rules.services if service.multipath]
        self._hosts: list[Host] = []
        self._paths: dict[tuple[int, str], Paths] = {}  # by service and end
        delays = {link.port: link.delay for link in rules.links}
        for service in self._services:
            for end, name in service.multipath.hosts.items() if service.multipath else ():
                self._hosts.append(host := Host(name))
                self._paths[service.number, end] = Paths(service, end, host, table.port_of, delays)

    def follow(self, bridges: dict[str, Bridge], live: set[int]) -> None:
        """Each end acts once it knows, as its bridge does."""
        for service in self._services:
            wanted = self._wanted(service, live)
            # A subflow that leaves a live link may finish there, unless its service is shed.
            passing = wanted | live if wanted else set()
            for end, bridge in bridges.items():
                bridge.set_subflows(service, passing)
                if paths := self._paths.get((service.number, end)):
                    bridge.mailbox.post(functools.partial(paths.follow, wanted))

    def keep_up(self, now: float) -> None:
        for paths in self._paths.values():
            paths.keep_up(now)

    def release(self) -> None:
        for host in self._hosts:
            host.release()

    def _wanted(self, service: Service, live: set[int]) -> set[int]:
        """Unlike whole flows, no part stays on a suspect link while a live one has a share: what
        was lost there would hold up all the rest."""
        ports = self._table.ports_of(service)
        return ports & live or ports
