"""The rule plan: all that the controller is told. docs/controller.md describes the format."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...description.gateway import DIRECTIONS, IP_HEADERS, MTU, Gateway, Service, Uplink
from ...model import probes, shaping
from ...model.network import problem_of, quota_resource
from ...model.queues import queue_bytes
from .. import quotas
from ..plan import Plan
from . import multipath
from .addresses import FAR_DPID, echo_address, queue_device, service_address
from .meters import Meters

FORMAT = 1

_IDLE_SECONDS = 5  # longer than a dense flow ever pauses
_LONGEST_IDLE_SECONDS = 65_535  # that OpenFlow can say
_NEARLY_ALL = Fraction(95, 100)  # so that a link which is as declared is not tried for more
_SMALLEST_FRAME = 100  # bytes: probes and pings are no larger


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
    fallbacks = _fallbacks(gateway, plan)
    meters = {d: Meters(gateway, plan, d) for d in DIRECTIONS} if gateway.has_meters else {}
    narrowest = min(gateway.uplinks, key=lambda uplink: (uplink.mtu, -uplink.framing))
    priorities = {service.priority for service in gateway.services}
    services = []
    for j, service in enumerate(gateway.services):
        entry: dict[str, Any] = {
            "name": service.name,
            "address": service_address(j),
            "balance": "rate" if service.command and not service.multipath else "count",
            "ports": [
                port
                for port in fallbacks[j]
                if service.allows(uplinks[port]) or plan.allocation[port - 1, j].any()
            ],
        }
        entry |= {"hold": _holds_first_packets(service), "idle": _idle_seconds(service)}
        on_top = len(priorities) > 1 and service.priority == max(priorities)
        entry |= {"priority": service.priority, "split": service.split}
        entry["prompt"] = on_top or service.max_rtt is not None
        usable = {port: uplinks[port] for port in entry["ports"]}
        for direction in service.directions:
            flows = plan.allocation[:, j, DIRECTIONS.index(direction)].tolist()
            entry[direction] = {
                "flows": service.units if service.running else 0,
                "kbit": float(service.rate(direction)) * 1000,
                "shares": {str(port): n for port, n in zip(uplinks, flows, strict=True) if n},
                "takes": _takes(service, direction, usable),
                "burst": shaping.burst_bytes(service, narrowest, direction),
            }
        if service.command and meters:
            entry["limits"] = {d: meters[d].limits(j) for d in DIRECTIONS}
        if service.multipath:
            entry["multipath"] = multipath.entry(gateway, plan, j)
        services.append(entry)
    return {
        "format": FORMAT,
        "serial": serial,
        "steering": steering,
        "far_dpid": FAR_DPID if far_bridge else None,
        "links": [
            _link(port, uplink, declared) | _capacity(gateway, plan, port - 1)
            for port, uplink in enumerate((declared or gateway).uplinks, 1)
        ],
        "default_ports": [i + 1 for i in gateway.cheapest_first()],
        "services": services,
    }


def _fallbacks(gateway: Gateway, plan: Plan) -> list[list[int]]:
    """For each service, the ports in the order in which they take a dead link's flows."""
    by_size = np.array(gateway.largest_first())
    if not quota_resource(gateway):
        return [(by_size + 1).tolist()] * len(gateway.services)
    problem, placed = problem_of(gateway), plan.allocation
    moving = np.minimum(placed.max(axis=0), placed.sum(axis=0) - placed)  # another link's share
    ranks = quotas.fallback_ranks(gateway, problem, placed, moving)[by_size]
    return list((by_size[np.argsort(ranks, axis=0, kind="stable")] + 1).T.tolist())


def _link(port: int, uplink: Uplink, declared: Gateway | None) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": uplink.name, "port": port, "echo": echo_address(port - 1)}
    entry |= {name: float(getattr(uplink, name)) for name in ("delay", "jitter", "loss")}
    entry |= {"loss_burst": float(uplink.loss_burst or 0), "probe": float(probes.gap(uplink))}
    if declared:
        sizes = (MTU if s.command else s.on_wire(uplink).size for s in declared.services)
        largest = max(_SMALLEST_FRAME, *sizes)
        entry["measure"] = {
            direction: {
                "kbit": float(uplink.capacity(direction)) * 1000,
                "wanted_kbit": _wanted_mbit(declared, uplink, direction) * 1000,
                "mtu": min(uplink.mtu, MTU, largest),
                "pps": uplink.pps if direction == "up" else None,
                "queue": (uplink.max_queue_size or 0) * largest
                or queue_bytes(declared, replace(uplink, derate=Fraction(1)), direction),
            }
            for direction in DIRECTIONS
        }
    return entry


def _wanted_mbit(gateway: Gateway, uplink: Uplink, direction: str) -> float:
    """Past which more capacity is of no use. A program that may borrow could use all of it."""
    users = [s for s in gateway.services if s.running and s.may_use(uplink)]
    wanted = sum(s.flows * s.takes(uplink, d)[direction] for s in users for d in s.directions)
    if gateway.shapes(direction) and any(s.command and s.rate(direction) for s in users):
        wanted = max(wanted, uplink.capacity(direction) * _NEARLY_ALL)
    return float(wanted)


def _capacity(gateway: Gateway, plan: Plan, index: int) -> dict[str, Any]:
    """What the plan has to fill, and where the controller is to shape that."""
    uplink = gateway.uplinks[index]
    room = {d: float(uplink.capacity(d)) * 1000 for d in DIRECTIONS}
    entry: dict[str, Any] = {"room": {**room, "pps": uplink.pps}, "framing": uplink.framing}
    packets = shaping.planned_packets(gateway, plan.allocation[index].tolist(), index)
    if math.isfinite(times := shaping.lends(uplink, packets)):
        entry["lends"] = times
    if gateway.queues == "service":
        entry["queues"] = {direction: queue_device(index, direction) for direction in DIRECTIONS}
    return entry


def _takes(service: Service, direction: str, uplinks: dict[int, Uplink]) -> dict[str, Any]:
    """What one unit takes of each link, by port. Links that frame alike are worked out once."""
    alike = {(uplink.mtu, uplink.framing): uplink for uplink in uplinks.values()}
    found = {}
    for wrapping, uplink in alike.items():
        takes = service.unit_takes(uplink, direction)
        found[wrapping] = {str(d): float(takes[d]) * 1000 for d in DIRECTIONS}
        found[wrapping]["pps"] = float(takes["pps"])
    return {str(port): found[uplink.mtu, uplink.framing] for port, uplink in uplinks.items()}


def _holds_first_packets(service: Service) -> bool:
    """Whether a flow's first packet must wait for its rule, and not take just any link.

    A program's or a sparse flow may have no second, and a later fragment has no ports. A multipath
    connection would keep the round trip of a wrong link as that of its first subflow.
    """
    fragmented = service.packet + IP_HEADERS["udp"] > MTU
    sparse = _idle_seconds(service) > _IDLE_SECONDS
    return bool(service.command) or sparse or fragmented or service.multipath


def _idle_seconds(service: Service) -> int:
    """A sparse flow's rule must outlast the gaps between its packets."""
    if not any(map(service.sparse, service.directions)):
        return _IDLE_SECONDS
    return min(math.ceil(3 * service.longest_gap) + _IDLE_SECONDS, _LONGEST_IDLE_SECONDS)
