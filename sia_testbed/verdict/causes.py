"""Why a share missed its prediction, and whether the gateway or this machine is to blame."""

import math
from dataclasses import dataclass

from ..description.gateway import DIRECTIONS, Gateway
from ..errors import quoted
from .prediction import Prediction
from .rates import Window
from .result import Verdict

_BUSY, _STALL_SECONDS = 0.9, 0.1
_BEHIND_PACKETS = 200
_FEW_PACKETS = 10  # of each flow, in the window


@dataclass(frozen=True)
class Evidence:
    gateway: Gateway
    prediction: Prediction
    window: Window
    tolerance: float  # of 1
    steering: str

    def blame(self, j: int, d: int, links: list[int]) -> tuple[Verdict, str]:
        """For a service and direction whose shares on `links` are out of tolerance."""
        used = [i for i in links if self.prediction.planned[i, j, d]]
        if cause := next(filter(None, (self._slow_link(i, d) for i in used)), None):
            return "fail", cause
        if cause := self._machine(j, d) or self._too_short(j, d, used):
            return "inconclusive", cause
        return "fail", self._steering(j, d, links) or self._link(j, d, used)

    def _slow_link(self, i: int, d: int) -> str | None:
        uplink, direction = self.gateway.uplinks[i], DIRECTIONS[d]
        real = float(uplink.capacity(direction) * uplink.derate * (1 - uplink.loss))
        carried = self.window.delivered_wire[i, :, d].sum()
        if uplink.derate == 1 or not self.prediction.wire[i, d] > real <= carried / 0.9:
            return None
        return (
            f"{quoted(uplink.name)} is slower than it declares: its wire carried {carried:.3g} of "
            f"{float(uplink.capacity(direction)):g} Mbit/s {direction} "
            f"(derate={float(uplink.derate):g})"
        )

    def _machine(self, j: int, d: int) -> str | None:
        service, window = self.gateway.services[j], self.window
        demand, sent = float(service.rate(DIRECTIONS[d])) * service.running, window.sent[j, d]
        steady = service.protocol == "udp" and not service.command
        if steady and demand and abs(sent - demand) > demand * self.tolerance / 2:
            sign = f"it sent {sent:.4g} of {demand:.4g} Mbit/s"
        elif window.overflow > _BEHIND_PACKETS:
            sign = f"the switch fell {window.overflow} packets behind"
        elif window.cpu_busy > _BUSY:
            sign = f"its cores were {window.cpu_busy:.0%} busy"
        elif window.stall > _STALL_SECONDS:
            sign = f"it stalled for {window.stall * 1000:.0f} ms"
        else:
            return None
        if steady and self._packets(j, d) < _FEW_PACKETS:
            return None
        return (
            f"this machine could not offer the load ({sign}); lower the rates or free the machine"
        )

    def _packets(self, j: int, d: int) -> float:
        return float(self.gateway.services[j].flow_packets(DIRECTIONS[d])) * self.window.seconds

    def _too_short(self, j: int, d: int, links: list[int]) -> str | None:
        packets = self._packets(j, d)
        loss = max((float(self.gateway.uplinks[i].loss) for i in links), default=0)
        chance = 3 * math.sqrt(loss * (1 - loss) / max(packets * self.gateway.services[j].flows, 1))
        if packets >= _FEW_PACKETS and chance <= self.tolerance:
            return None
        return (
            f"{packets:.0f} packets a flow are too few to judge by; "
            "raise --duration, or give it fewer flows or smaller packets"
        )

    def _steering(self, j: int, d: int, links: list[int]) -> str | None:
        service, planned = self.gateway.services[j], self.prediction.planned[:, j, d]
        margin = float(service.rate(DIRECTIONS[d])) * self.tolerance
        extra = [i for i in links if self.window.offered[i, j, d] > planned[i] + margin]
        if not extra or self.window.offered[:, j, d].sum() > planned.sum() + margin:
            return None
        cause = f"more than its share went to {quoted(self.gateway.uplinks[extra[0]].name)}"
        if self.steering == "hash":
            return f"{cause}: a hash cannot deliver a split; use --steering flows"
        if service.command:
            return f"{cause}: its program's flows are too few or too unequal to split as planned"
        return f"{cause}: the controller did not follow the plan"

    def _link(self, j: int, d: int, links: list[int]) -> str:
        service = self.gateway.services[j]
        for i in links:
            uplink, name = self.gateway.uplinks[i], quoted(self.gateway.uplinks[i].name)
            offered = self.window.offered_wire[i, :, d].sum()
            dropped = 1 - self.window.delivered_wire[i, :, d].sum() / offered if offered else 0
            if i in self.prediction.overloaded:
                return f"the policy overloads {name}, whose queue does not drop in fair proportion"
            if service.protocol == "tcp" and uplink.loss:
                return f"TCP slows down under the loss on {name}; more flows would help"
            if dropped > uplink.loss + 0.002:
                limits = [
                    f"{o}={getattr(uplink, o)}" for o in ("buffer", "pps") if getattr(uplink, o)
                ]
                likely = " or ".join(limits) or "more traffic than planned"
                return (
                    f"{name} dropped {dropped:.1%} of what entered it; the likely cause is {likely}"
                )
        if service.protocol == "tcp":
            return "TCP did not reach its rate; a long link or a long outage slows its return"
        return "its packets did not enter their link: the controller dropped or misplaced them"
