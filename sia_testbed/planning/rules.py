"""The rule plan: all that the controller is told. docs/controller.md describes the format."""

import math
from typing import Any

from ..description.gateway import DIRECTIONS, Gateway, Service, Uplink
from ..model.network import flow_usage
from .addresses import FAR_DPID, echo_address, service_address
from .plan import Plan

FORMAT = 1

_POLICING_MARGIN, _TCP_LEEWAY = 1.01, 0.005
# TCP's bucket has to outlast a retransmission timeout, or it would never reach its rate.
_BURST_SECONDS = {"udp": 0.1, "tcp": 0.4}
_REPLY_KBIT = 64  # for requests and replies in a direction that a program did not declare


def rule_plan(
    gateway: Gateway,
    plan: Plan,
    steering: str = "flows",
    *,
    serial: int = 1,
    far_bridge: bool = False,
) -> dict[str, Any]:
    uplinks = dict(enumerate(gateway.uplinks, start=1))  # by port
    by_price = sorted(uplinks, key=lambda p: uplinks[p].price("up") + uplinks[p].price("down"))
    by_size = sorted(by_price, key=lambda p: -min(uplinks[p].up, uplinks[p].down))
    spare = _spare(gateway, plan) if gateway.has_programs else {}
    services = []
    for j, service in enumerate(gateway.services):
        entry: dict[str, Any] = {
            "name": service.name,
            "address": service_address(j),
            "balance": "rate" if service.command else "count",
            "ports": [port for port in by_size if service.may_use(uplinks[port])],
        }
        for direction in service.directions:
            flows = plan.allocation[:, j, DIRECTIONS.index(direction)].tolist()
            entry[direction] = {
                "flows": service.flows if service.running else 0,
                "kbit": float(service.rate(direction)) * 1000,
                "shares": {str(port): n for port, n in zip(uplinks, flows, strict=True) if n},
            }
        if service.command:
            entry["limits"] = {d: _limits(gateway, plan, j, d, spare[d]) for d in DIRECTIONS}
        services.append(entry)
    return {
        "format": FORMAT,
        "serial": serial,
        "steering": steering,
        "far_dpid": FAR_DPID if far_bridge else None,
        "links": [
            {
                "name": uplink.name,
                "port": port,
                "echo": echo_address(port - 1),
                "delay": float(uplink.delay),
                "jitter": float(uplink.jitter),
                "loss": float(uplink.loss),
            }
            for port, uplink in uplinks.items()
        ],
        "default_ports": by_price,
        "services": services,
    }


def planned_load(service: Service, flows: list[int], direction: str, framing: int) -> float:
    """The Mbit/s that a service's flows (up, down) put on a wire in one direction."""
    usage = (flow_usage(service, d, framing)[direction] for d in DIRECTIONS)
    return float(sum(n * each for n, each in zip(flows, usage, strict=False)))


def link_load(gateway: Gateway, plan: Plan, index: int, direction: str) -> float:
    framing = gateway.uplinks[index].framing
    return sum(
        planned_load(service, flows, direction, framing)
        for service, flows in zip(gateway.services, plan.allocation[index].tolist(), strict=True)
        if any(flows)
    )


def _spare(gateway: Gateway, plan: Plan) -> dict[str, list[float]]:
    """By direction and link: each program's part of the Mbit/s that the plan leaves free."""
    programs = sum(bool(service.command) for service in gateway.services)
    return {
        d: [
            max(float(uplink.capacity(d)) - link_load(gateway, plan, i, d), 0) / programs
            for i, uplink in enumerate(gateway.uplinks)
        ]
        for d in DIRECTIONS
    }


def _limits(
    gateway: Gateway, plan: Plan, j: int, direction: str, free: list[float]
) -> dict[str, Any]:
    """A program may send what it declared, and on each link its share and a part of the spare."""
    service = gateway.services[j]
    floor = 0 if service.rate(direction) else _REPLY_KBIT
    shares = [
        planned_load(service, flows, direction, 0) for flows in plan.allocation[:, j].tolist()
    ]

    elastic = service.protocol == "tcp" and not floor

    def kbit(mbit: float) -> int:
        return max(math.ceil(mbit * 1000 * _POLICING_MARGIN), floor, 1)

    def spare(index: int, uplink: Uplink) -> float:
        own = free[index] * service.packet / (service.packet + uplink.framing)
        # TCP takes whatever it is allowed, so only its meters can hold it to a split.
        return min(own, sum(shares) * _TCP_LEEWAY) if elastic else own

    # What a link's meter drops has been charged to the service's, which must leave TCP that room.
    total = sum(shares) * (2 if elastic else 1)
    ports = {str(i + 1): kbit(shares[i] + spare(i, u)) for i, u in enumerate(gateway.uplinks)}
    return {"kbit": kbit(total), "ports": ports, "burst": _BURST_SECONDS[service.protocol]}
