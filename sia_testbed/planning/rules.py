"""The rule plan: all that the controller is told. docs/controller.md describes the format."""

import math
from typing import Any

from ..description.gateway import DIRECTIONS, IP_HEADERS, MTU, Gateway, Service, Uplink
from .addresses import FAR_DPID, echo_address, service_address
from .meters import Meters
from .plan import Plan

FORMAT = 1

_IDLE_SECONDS, _LONGEST_IDLE_SECONDS = 5, 65_535


def rule_plan(
    gateway: Gateway,
    plan: Plan,
    steering: str = "flows",
    *,
    serial: int = 1,
    far_bridge: bool = False,
    declared: Gateway | None = None,
) -> dict[str, Any]:
    """With `declared`, the controller is to measure the links, and `gateway` has its estimates."""
    uplinks = dict(enumerate(gateway.uplinks, start=1))  # by port
    by_size = [i + 1 for i in gateway.largest_first()]
    meters = {d: Meters(gateway, plan, d) for d in DIRECTIONS} if gateway.has_programs else {}
    services = []
    for j, service in enumerate(gateway.services):
        entry: dict[str, Any] = {
            "name": service.name,
            "address": service_address(j),
            "balance": "rate" if service.command else "count",
            "ports": [
                port
                for port in by_size
                if service.allows(uplinks[port]) or plan.allocation[port - 1, j].any()
            ],
        }
        idle, fragmented = _idle_seconds(service), service.packet + IP_HEADERS["udp"] > MTU
        entry |= {"hold": bool(service.command) or fragmented or idle > _IDLE_SECONDS, "idle": idle}
        for direction in service.directions:
            flows = plan.allocation[:, j, DIRECTIONS.index(direction)].tolist()
            entry[direction] = {
                "flows": service.flows if service.running else 0,
                "kbit": float(service.rate(direction)) * 1000,
                "shares": {str(port): n for port, n in zip(uplinks, flows, strict=True) if n},
            }
        if service.command:
            entry["limits"] = {d: meters[d].limits(j) for d in DIRECTIONS}
        services.append(entry)
    return {
        "format": FORMAT,
        "serial": serial,
        "steering": steering,
        "far_dpid": FAR_DPID if far_bridge else None,
        "links": [
            _link(port, uplink, declared)
            for port, uplink in enumerate((declared or gateway).uplinks, 1)
        ],
        "default_ports": [i + 1 for i in gateway.cheapest_first()],
        "services": services,
    }


def _link(port: int, uplink: Uplink, declared: Gateway | None) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": uplink.name, "port": port, "echo": echo_address(port - 1)}
    entry |= {name: float(getattr(uplink, name)) for name in ("delay", "jitter", "loss")}
    if declared:
        users = [s for s in declared.services if s.running and s.may_use(uplink)]
        taken = [(s.flows, s.takes(uplink, d)) for s in users for d in s.directions]
        entry["measure"] = {
            direction: {
                "kbit": float(uplink.capacity(direction)) * 1000,
                "wanted_kbit": float(sum(n * each[direction] for n, each in taken)) * 1000,
                "framing": uplink.framing,
                "mtu": min(uplink.mtu, MTU),
                "pps": uplink.pps if direction == "up" else None,
            }
            for direction in DIRECTIONS
        }
    return entry


def _idle_seconds(service: Service) -> int:
    """A sparse flow's rule must outlast the gaps between its packets."""
    if not any(map(service.sparse, service.directions)):
        return _IDLE_SECONDS
    return min(math.ceil(3 * service.longest_gap) + _IDLE_SECONDS, _LONGEST_IDLE_SECONDS)
