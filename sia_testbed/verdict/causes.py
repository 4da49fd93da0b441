"""Why a share missed its prediction. A cause is named only where something counted shows it."""

from dataclasses import dataclass

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway, Service
from ..description.units import rate_text
from ..errors import quoted
from ..model.queues import queue_bytes
from .prediction import Prediction, Readings
from .rates import Window
from .reading import Reading
from .result import Settings, Verdict

_BUSY, _STALL_SECONDS = 0.9, 0.1
BEHIND_PACKETS = 200
_FEW_PACKETS = 10  # of each flow, in the window
_FEW_LOSSES = 30
_TELLING = 0.1  # of a shortfall: drops that add up to less do not explain it


@dataclass(frozen=True)
class Evidence:
    gateway: Gateway  # as it really is
    prediction: Prediction
    window: Window
    readings: Readings
    settings: Settings
    round_trips: list[float | None]  # by link, in ms


def machine_trouble(window: Window) -> str | None:
    if window.overflow > BEHIND_PACKETS:
        return f"the switch fell {window.overflow} packets behind"
    if window.cpu_busy > _BUSY:
        return f"its cores were {window.cpu_busy:.0%} busy"
    if window.stall > _STALL_SECONDS:
        return f"it stalled for {window.stall * 1000:.0f} ms"
    return None


@dataclass(frozen=True)
class Miss:
    """A service and direction whose shares on `links` are out of tolerance."""

    evidence: Evidence
    index: int
    way: int
    links: list[int]

    def blame(self) -> tuple[Verdict, str]:
        if cause := self._slow_link() or self._unsplittable() or self._meters():
            return "fail", cause
        if cause := self._machine() or self._too_short() or self._few_losses():
            return "inconclusive", cause
        unknown = "the cause is unknown: no drop that was counted accounts for it"
        return "fail", self._misplaced() or "; ".join(self._drops()) or unknown

    @property
    def _service(self) -> Service:
        return self.evidence.gateway.services[self.index]

    @property
    def _direction(self) -> str:
        return DIRECTIONS[self.way]

    @property
    def _reading(self) -> Reading:
        return self.evidence.readings[self.index, self.way]

    @property
    def _margin(self) -> float:
        return float(self._service.rate(self._direction)) * self.evidence.settings.tolerance

    def _name(self, link: int) -> str:
        return quoted(self.evidence.gateway.uplinks[link].name)

    def _tells(self, packets: float) -> bool:
        """Whether so many drops matter. A few are enough to slow TCP, or to spoil datagrams."""
        predicted = self.evidence.prediction.delivered[:, self.index, self.way]
        short = np.maximum(predicted - self._reading.delivered, 0).sum() * self._reading.seconds
        each = self._service.packet * 8e-6 * max(self._reading.fragmented, default=1)
        return (
            packets > 0
            and short > 0
            and (self._service.protocol == "tcp" or packets * each >= short * _TELLING)
        )

    def _slow_link(self) -> str | None:
        for i in self.links:
            uplink = self.evidence.gateway.uplinks[i]
            declared, carried = (
                uplink.capacity(self._direction),
                self.evidence.window.delivered_wire,
            )
            real = float(declared * uplink.derate * (1 - uplink.loss))
            wanted = self.evidence.prediction.wire[i, self.way]
            if (
                uplink.derate != 1
                and not uplink.trace(self._direction)
                and wanted > real <= carried[i, self.way] / 0.9
            ):
                return (
                    f"{self._name(i)} is slower than it declares: its wire carried "
                    f"{rate_text(carried[i, self.way], float(declared))} of "
                    f"{rate_text(float(declared))} {self._direction} "
                    f"(derate={float(uplink.derate):g})"
                )
        return None

    def _crowded(self) -> str | None:
        """The link, if any, that got a part of what was meant for the others."""
        planned = self.evidence.prediction.planned[:, self.index, self.way]
        offered, margin = self._reading.offered, self._margin + self._reading.slack
        extra = [i for i in self.links if offered[i] > planned[i] + margin]
        if not extra or offered.sum() > planned.sum() + margin:
            return None
        return f"more than its share went to {self._name(extra[0])}"

    def _unsplittable(self) -> str | None:
        planned = self.evidence.prediction.planned[:, self.index, self.way]
        crowded, spread = self._crowded(), self._reading.spread
        if crowded and self.evidence.settings.steering == "hash":
            return f"{crowded}: a hash cannot deliver a split; use --steering flows"
        # Where a link's meter holds a flow to the link's share, only the others show the miss.
        held = self._tells(self._reading.switch_drops["link_meter"]) and (
            (self._reading.offered < planned - self._margin).any() and np.count_nonzero(planned) > 1
        )
        if not spread or not (crowded or held):
            return None
        error = abs(self._reading.offered - planned).max() / planned.sum()
        if spread.largest < error or (
            not crowded
            and spread.largest <= planned.min(initial=np.inf, where=planned > 0) / planned.sum()
        ):
            return None
        return (
            f"its program's flows are too few or too unequal to split as planned: it has "
            f"{spread.flows:,}, and the largest carries {spread.largest:.0%}"
        )

    def _meters(self) -> str | None:
        drops, service = self._reading.switch_drops, self._service
        if self._tells(drops["meter"]) and drops["meter"] >= drops["link_meter"]:
            return (
                f"its meter dropped {drops['meter']:,} packets; raise its rate, or its burst "
                f"({int(service.burst_bytes(self._direction)):,} bytes)"
            )
        if self._tells(drops["link_meter"]) and not self._crowded():
            return (
                f"its meter on a link dropped {drops['link_meter']:,} packets: more came at once "
                "than its share and the link's queue allow"
            )
        return None

    def _machine(self) -> str | None:
        service, window = self._service, self.evidence.window
        demand, sent = float(service.rate(self._direction)) * service.running, self._reading.sent
        steady = service.protocol == "udp" and not service.command
        sign = machine_trouble(window)
        # Behind NAT a server sends only to the clients that reach it.
        steady &= not (self.evidence.gateway.paired and self._direction == "down")
        if steady and demand and abs(sent - demand) > self._margin / 2:
            sign = f"it sent {rate_text(sent, demand)} of {rate_text(demand)}"
        if not sign or (steady and self._too_short()):
            return None
        return (
            f"this machine could not offer the load ({sign}); lower the rates or free the machine"
        )

    def _too_short(self) -> str | None:
        packets = float(self._service.flow_packets(self._direction)) * self._reading.seconds
        if (
            packets >= _FEW_PACKETS
            or self._service.sparse(self._direction)
            or self._service.command
        ):
            return None
        return (
            f"{packets:.0f} packets a flow are too few to judge by; "
            "raise --duration, or give it fewer flows or smaller packets"
        )

    def _few_losses(self) -> str | None:
        lost = int(self._reading.link_drops["loss"].sum())
        if (
            self._crowded()
            or lost >= _FEW_LOSSES
            or not self.evidence.prediction.held_back[:, self.index, self.way].any()
        ):
            return None
        return f"TCP swings with each loss, and {lost} are too few to judge by; raise --duration"

    def _misplaced(self) -> str | None:
        if not (crowded := self._crowded()):
            return None
        if self._service.command and self.evidence.settings.gateway == "linux":
            return f"{crowded}: the Linux gateway deals out connections by count, not by rate"
        if not self._service.command:
            steerer = "controller" if self.evidence.settings.gateway == "openflow" else "router"
            return f"{crowded}: the {steerer} did not follow the plan"
        fragments = ", but it was sent in fragments" * bool(self._reading.fragmented)
        return f"{crowded}; the cause is unknown{fragments}"

    def _drops(self) -> list[str]:
        reading, found = self._reading, []
        for i in self.links:
            uplink, name = self.evidence.gateway.uplinks[i], self._name(i)
            limit, loss, dead = (int(reading.link_drops[c][i]) for c in ("limit", "loss", "dead"))
            if self._tells(dead):
                found.append(f"{dead:,} of its packets were sent into {name}, which is dead")
            if self._tells(limit):
                found.append(f"{name} dropped {limit:,} of its packets at pps={uplink.pps}")
            gap = (reading.offered[i] - reading.delivered[i] - reading.lost[i]) * reading.seconds
            full = int(self.evidence.window.queue_drops[i, self.way])
            if full and self._tells(gap / (self._service.packet * 8e-6) - limit - dead):
                found.append(f"the queue of {name} dropped {full:,} packets: {self._why_full(i)}")
            if self._service.protocol == "tcp" and self._tells(loss):
                found.append(f"{name} lost {loss:,} of its packets, and TCP slows down for each")
            elif self._tells(loss * self._excess_loss(i)):
                found.append(f"{name} lost {loss:,} of its packets, more than its loss explains")
        plan_sheds = self.evidence.prediction.planned[:, self.index, self.way].sum() < (
            reading.sent - self._margin
        )
        if not plan_sheds and self._tells(shed := reading.switch_drops["shed"]):
            found.append(f"the gateway shed {shed:,} of its packets, which the plan carries")
        return found

    def _excess_loss(self, link: int) -> float:
        """The part of what a link lost at random that its declared loss does not cover."""
        lost, delivered = self._reading.lost[link], self._reading.delivered[link]
        odds = 1 - self.evidence.prediction.survival[link, self.index, self.way]
        return float(1 - (lost + delivered) * odds / lost) if lost else 0

    def _why_full(self, link: int) -> str:
        gateway, prediction = self.evidence.gateway, self.evidence.prediction
        uplink, offered = gateway.uplinks[link], self.evidence.window.offered_wire[link, self.way]
        capacity = float(uplink.capacity(self._direction))
        if uplink.trace(self._direction):
            return "its trace falls below the load"
        if link in prediction.overloaded:
            return "the policy overloads it, and a queue does not drop in fair proportion"
        if offered > capacity:
            return (
                f"{rate_text(offered, capacity)} entered it, and it carries {rate_text(capacity)}"
            )
        size = f"{queue_bytes(gateway, uplink, self._direction):,} bytes"
        size = f"{uplink.max_queue_size:,} packets" if uplink.max_queue_size else size
        return f"it holds {size}, and more came at once"
