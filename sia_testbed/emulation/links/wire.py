"""One direction of an uplink, by the devices that its packets pass."""

from dataclasses import dataclass
from typing import Any

from ...description.gateway import MTU, Gateway
from ...planning.rules.addresses import queue_device


def port_name(switch: Any, number: int) -> str:
    return f"{switch.name}-p{number}"


@dataclass(frozen=True, kw_only=True)
class Wire:
    index: int  # of the uplink
    direction: str
    source_port: str
    own_queue: str | None  # the device on which an end of the OpenFlow gateway keeps its queues
    first: str  # where its packets enter the link
    cutter: str | None  # the fragmenter's tap
    pacer: str | None  # the tap of the process that follows its trace
    near: str  # has the shaper, unless there is a pacer
    far: str
    burster: str | None  # the tap of the process that loses packets in bursts
    delay_in: str | None
    last: str  # where its packets are lost, if they are
    target_port: str

    @property
    def number(self) -> int:
        return 2 * self.index + (self.direction == "down")

    @property
    def name(self) -> str:
        return f"{self.direction}{self.index}"


def wire_between(
    source: Any, target: Any, gateway: Gateway, index: int, direction: str, *, netem: bool
) -> Wire:
    uplink, port = gateway.uplinks[index], index + 1
    delay_in = f"sia-{direction}{port}" if gateway.longest_delay(uplink) else None
    delay_out = f"{delay_in}-out" if delay_in and netem else delay_in
    burster = f"sia-{direction}{port}-loss" if uplink.loss_burst else None
    shaped = gateway.queues == "service" and gateway.steered_by == "openflow"
    own_queue = queue_device(index, direction) if shaped else None
    return Wire(
        index=index,
        direction=direction,
        source_port=port_name(source, port),
        own_queue=own_queue,
        first=f"{own_queue}o" if own_queue else port_name(source, port),
        cutter=f"sia-{direction}{port}-mtu" if uplink.mtu < MTU else None,
        pacer=f"sia-{direction}{port}-in" if uplink.trace(direction) else None,
        near=source.intfs[port].name,
        far=target.intfs[port].name,
        burster=burster,
        delay_in=delay_in,
        last=delay_out or burster or target.intfs[port].name,
        target_port=port_name(target, port),
    )
