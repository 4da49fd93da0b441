"""Why a phase's shares missed their prediction, and so which check they fail."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ...description.gateway import DIRECTIONS, Service
from ...description.units import rate_text
from ...model.numbers import Floats
from ...model.queues import queue_bytes
from ..evidence import Evidence
from ..findings import Finding
from ..phase import Observed
from ..readings.counters import MBIT_PER_BYTE, Way
from ..readings.ledger import dropped_in_gateway
from ..readings.rates import Reading
from ..result import Check
from ..windows.spans import length, overlap
from .slow_links import held_up_by, too_slow

_TELLING = 0.1  # of a shortfall: drops that add up to less do not explain it
_SWITCH_SECONDS = 0.002  # of traffic that may be inside the gateway when the counters are read
_FULL = 0.9  # of its real rate: a wire that carries so much is what limits its traffic
_FEW_LOSSES = 30  # with fewer, TCP's rate swings by more than its range
_UNLUCKY_TCP = 0.25  # of its prediction: no run of bad luck leaves it less
_STALL_SECONDS = 0.5  # of a flow's traffic, that one loss may cost it by a timeout and a slow start


@dataclass(frozen=True)
class Cause:
    check: Check
    verdict: Literal["fail", "inconclusive"] | None  # None if this phase has too little to tell by
    text: str


@dataclass(frozen=True)
class Miss:
    """One way, whose shares on `links` are out of tolerance."""

    evidence: Evidence
    phase: Observed
    way: Way
    links: list[int]
    error: float  # the largest, in Mbit/s
    wrong_plans: list[Finding]  # of the `gateway` check

    def cause(self) -> Cause:
        """What the machine cannot have done comes first, and what it can have done comes last."""
        for find in (
            self._slow_link,
            self._wrong_plan,
            self._too_few_packets,
            self._unsplittable,
            self._meters,
            self._misplaced,
            self._dropped_in_gateway,
            self._lost_on_links,
            self._too_few_losses,
            self._machine,
            self._queues,
        ):
            if cause := find():
                return cause
        unknown = "the cause is unknown: no drop that was counted accounts for it"
        return Cause("links", "fail", unknown)

    @property
    def _service(self) -> Service:
        return self.phase.period.real.services[self.way.j]

    @property
    def _reading(self) -> Reading:
        return self.phase.readings[self.way]

    @property
    def _planned(self) -> Floats:
        return np.asarray(self.phase.prediction.planned[:, self.way.j, self.way.d])

    @property
    def _margin(self) -> float:
        return self.evidence.demand(self.way) * self.evidence.tolerance

    @property
    def _packet(self) -> float:
        """The Mbit/s that one packet more or less makes."""
        return self._service.packet * MBIT_PER_BYTE / self._reading.seconds

    @cached_property
    def _switch_drops(self) -> dict[str, int]:
        return self.evidence.account.switch_drops(self.way, self._reading.span)

    def _rise(self, total: Floats) -> Floats:
        return self.evidence.counters.rise(total, self._reading.span)

    def _tells(self, packets: float) -> bool:
        """Whether so many drops matter. A few are enough to slow TCP, or to spoil datagrams."""
        short = np.maximum(self.phase.predicted(self.way) - self._reading.delivered, 0).sum()
        mbit = packets * self._packet * max(self._reading.fragmented, default=1)
        enough = self._service.protocol == "tcp" or mbit >= short * _TELLING
        return bool(packets > 0 and short > 0 and enough)

    def _wires(self) -> list[tuple[int, int]]:
        """TCP depends on the way back too."""
        both = self._service.protocol == "tcp"
        return [(i, d) for i in self.links for d in (self.way.d, 1 - self.way.d)[: 1 + both]]

    def _slow_link(self) -> Cause | None:
        evidence, span = self.evidence, self._reading.span
        for i, d in self._wires():
            uplink = self.phase.period.real.uplinks[i]
            real = float(uplink.capacity(DIRECTIONS[d]) * uplink.derate)
            carried = float(self._rise(evidence.counters.carried)[i, d]) / length(span)
            wanted = self.phase.prediction.load[i, :, d].sum()
            derated = uplink.derate != 1 and not uplink.trace(DIRECTIONS[d]) and wanted > real
            standing = (evidence.counters.waiting[evidence.counters.steps(span), i, d] > 0).any()
            if derated and (carried >= real * _FULL or standing):
                text = too_slow(evidence, i, d, carried, span)
                if evidence.script.adapt:
                    return Cause("gateway", "fail", f"{text}, and the plan did not adapt to that")
                return Cause("links", "fail", text)
            held = held_up_by(evidence, i, d, span) is not None
            if held and not evidence.machine.at_its_limit(span):
                return Cause("links", "fail", too_slow(evidence, i, d, carried, span))
        return None

    def _wrong_plan(self) -> Cause | None:
        for finding in self.wrong_plans:
            if finding.span and overlap(finding.span, self.phase.period.span):
                return Cause("gateway", finding.verdict, "the gateway had the wrong plan")
        return None

    def _too_few_packets(self) -> Cause | None:
        service = self._service
        whole = service.command or service.sparse(self.way.direction)
        if whole or self.error > service.flows * self._packet or not self._reading.delivered.any():
            return None
        packets = float(service.flow_packets(self.way.direction)) * self._reading.seconds
        text = (
            f"{packets:.0f} packets a flow are too few to judge by; "
            "raise --duration, or give it fewer flows or smaller packets"
        )
        return Cause("steering", None, text)

    def _crowded(self) -> str | None:
        """The link, if any, that got a part of what was meant for the others, or to be shed."""
        swing = self.phase.prediction.swing[:, self.way.j, self.way.d]
        nominal = float(self._service.flow_rate(self.way.direction))
        # Luck may give TCP more than its range, but never more than its flows' own rate.
        flows = self.phase.plan.allocation[:, self.way.j, self.way.d]
        most = np.where(swing > 0, np.maximum(self._planned, flows * nominal), self._planned)
        margin = self._margin + self._reading.odd_packets * self._packet
        extra = [i for i in self.links if self._reading.offered[i] > most[i] + margin]
        # A source that caught up after a stall sent more by every link.
        caught_up = self._reading.sent > self.evidence.demand(self.way) + margin
        if not extra or (caught_up and not self._service.command):
            return None
        return f"more than its share went to {self.evidence.link_name(extra[0])}"

    def _unsplittable(self) -> Cause | None:
        planned, crowded = self._planned, self._crowded()
        if crowded and self.evidence.settings.steering == "hash":
            text = f"{crowded}: a hash cannot deliver a split; use --steering flows"
            return Cause("steering", "fail", text)
        # Where a link's meter holds a flow to the link's share, only the others show the miss.
        short = (self._reading.offered < planned - self._margin).any()
        split = np.count_nonzero(planned) > 1
        held = short and split and self._tells(self._switch_drops["link_meter"])
        spread = self.evidence.account.spread(self.way, self._reading.span[1])
        if not spread or not (crowded or held) or not planned.any():
            return None
        error = abs(self._reading.offered - planned).max() / planned.sum()
        smallest_share = planned[planned > 0].min() / planned.sum()
        if spread.largest < error or (not crowded and spread.largest <= smallest_share):
            return None
        text = (
            f"its program's flows are too few or too unequal to split as planned: it has "
            f"{spread.flows:,}, and the largest carries {spread.largest:.0%}"
        )
        return Cause("steering", "fail", text)

    def _meters(self) -> Cause | None:
        drops = self._switch_drops
        if (self._reading.offered > self._planned - self._margin / 2).all():
            return None  # they dropped only what the plan has no room for
        if self._tells(drops["meter"]) and drops["meter"] >= drops["link_meter"]:
            text = (
                f"its meter dropped {drops['meter']:,} packets; raise its rate, or its burst "
                f"({int(self._service.burst_bytes(self.way.direction)):,} bytes)"
            )
            return Cause("steering", "fail", text)
        if self._tells(drops["link_meter"]) and not self._crowded():
            text = (
                f"its meter on a link dropped {drops['link_meter']:,} packets: more came at once "
                "than its share and the link's queue allow"
            )
            return Cause("steering", "fail", text)
        return None

    def _misplaced(self) -> Cause | None:
        if not (crowded := self._crowded()):
            return None
        linux = self.evidence.script.linux
        if not self._service.command:
            why = f"the {'router' if linux else 'controller'} did not follow the plan"
        elif machine := self._machine():  # balancing by rate takes the controller's time
            return machine
        elif self._reading.offered.sum() > self._planned.sum() + self._margin:
            why = "the Linux gateway has no meters" if linux else "its meter let too much pass"
        elif linux:
            why = "the Linux gateway deals out connections by count, not by rate"
        else:
            fragments = ", but it was sent in fragments" if self._reading.fragmented else ""
            why = f"the cause is unknown{fragments}"
        return Cause("steering", "fail", f"{crowded}: {why}")

    def _dropped_in_gateway(self) -> Cause | None:
        evidence, way = self.evidence, self.way
        if evidence.machine.at_its_limit(self._reading.span):
            return None
        sheds = self.phase.plan.allocation[:, way.j, way.d].sum() < self._service.flows
        if sheds and self._reading.offered.sum() > self._planned.sum() - self._margin:
            return None
        ways = [way] if evidence.even(way) else [way, way.opposite]
        totals = (dropped_in_gateway(evidence.counters.track(each)) for each in ways)
        packets = int(sum(map(self._rise, totals)))
        in_the_switch = self._reading.packets.sum() * _SWITCH_SECONDS
        if not self._tells(packets - in_the_switch):
            return None
        if sheds and not evidence.even(way) and self._any_drops_on_links():
            return None  # shed flows retry in vain, so these drops say nothing
        verb = "shed" if self._switch_drops["shed"] else "dropped"
        what = "more than the plan sheds" if sheds else "which the plan carries"
        return Cause("steering", "fail", f"the gateway {verb} {packets:,} of its packets, {what}")

    def _any_drops_on_links(self) -> bool:
        queues = self._rise(self.evidence.counters.queue_drops)[self.links]
        return bool(queues.any() or any(n.any() for n in self._reading.link_drops.values()))

    def _lost_on_links(self) -> Cause | None:
        reading = self._reading
        for i in self.links:
            name = self.evidence.link_name(i)
            if self._tells(dead := int(reading.link_drops["dead"][i])):
                scripted = self.phase.period.real.uplinks[i].state != "up"
                text = f"{dead:,} of its packets were sent into {name}, which is dead"
                return Cause("gateway" if scripted else "links", "fail", text)
            odds = 1 - self.phase.prediction.survival[i, self.way.j, self.way.d]
            surplus = reading.lost[i] - (reading.lost[i] + reading.delivered[i]) * odds
            if self._service.protocol != "tcp" and self._tells(surplus / self._packet):
                lost = int(reading.link_drops["loss"][i])
                text = f"{name} lost {lost:,} of its packets, more than its loss explains"
                return Cause("links", "fail", text)
            vanished = self._rise(self.evidence.ledgers[self.way].vanished)[i] / reading.seconds
            counted = self._rise(self.evidence.counters.queue_drops)[i, self.way.d]
            counted += reading.link_drops["limit"][i]
            unexplained = not counted and self._tells(vanished / self._packet)
            if unexplained and not self.evidence.machine.at_its_limit(reading.span):
                return Cause("links", "fail", f"its packets vanished in {name}, uncounted")
        return None

    def _machine(self) -> Cause | None:
        machine, reading = self.evidence.machine, self._reading
        demand = self.evidence.demand(self.way) if self._service.running else 0
        seconds = self.error / self.evidence.demand(self.way) * reading.seconds
        # A stall that makes TCP time out costs it more than the stall's own length.
        seconds -= _STALL_SECONDS if self._service.protocol == "tcp" else 0
        sign = machine.explains(reading.span, seconds) or machine.crowded(reading.span)
        if (
            self.evidence.even(self.way)
            and demand
            and abs(reading.sent - demand) > self._margin / 2
        ):
            sign = f"it sent {rate_text(reading.sent, demand)} of {rate_text(demand)}"
        if not sign:
            return None
        text = (
            f"this machine could not offer the load ({sign}); lower the rates or free the machine"
        )
        return Cause("steering", "inconclusive", text)

    def _too_few_losses(self) -> Cause | None:
        service, reading = self._service, self._reading
        if service.protocol != "tcp" or service.command:
            return None
        # It may still be making up for what was lost in its warm-up, as its first burst often is.
        counters, ledger = self.evidence.counters, self.evidence.ledgers[self.way]
        warm_up = self.phase.period.span[0], reading.span[0]
        early = counters.rise(ledger.random + ledger.vanished, warm_up).sum()
        if (in_window := int(reading.link_drops["loss"].sum())) >= _FEW_LOSSES:
            return None
        lost = in_window + min(round(early / (service.packet * MBIT_PER_BYTE)), service.flows)
        if self.phase.prediction.swing[:, self.way.j, self.way.d].any():
            by_luck = reading.delivered.sum() >= self.phase.predicted(self.way).sum() * _UNLUCKY_TCP
        else:
            each = float(service.flow_rate(self.way.direction)) * _STALL_SECONDS / reading.seconds
            by_luck = self.error <= lost * each and reading.delivered.any()
        text = f"TCP swings with each loss, and {lost} are too few to judge by; raise --duration"
        return Cause("links", None, text) if by_luck else None

    def _queues(self) -> Cause | None:
        evidence, reading = self.evidence, self._reading
        check: Check = "links"
        found = []
        for i, d in self._wires():
            name, uplink = evidence.link_name(i), self.phase.period.real.uplinks[i]
            full = int(self._rise(evidence.counters.queue_drops)[i, d])
            own = float(self._rise(evidence.ledgers[self.way].vanished)[i]) / reading.seconds
            if full and self._tells(
                full if self._service.protocol == "tcp" else own / self._packet
            ):
                found.append(
                    f"the queue of {name} dropped {full:,} packets: {self._why_full(i, d)}"
                )
                check = "steering" if self._overfilled(i, d) else check
            if d != self.way.d:
                continue
            if self._tells(limit := int(reading.link_drops["limit"][i])):
                found.append(f"{name} dropped {limit:,} of its packets at pps={uplink.pps}")
            loss = int(reading.link_drops["loss"][i])
            if self._service.protocol == "tcp" and self._tells(loss):
                found.append(f"{name} lost {loss:,} of its packets, and TCP slows down for each")
        return Cause(check, "fail", "; ".join(found)) if found else self._standing_queue()

    def _standing_queue(self) -> Cause | None:
        counters = self.evidence.counters
        for i, d in self._wires():
            waits = counters.queue_seconds(i, d)[counters.touched(self._reading.span)]
            if waits.max(initial=0) > length(self._reading.span) * self.evidence.tolerance:
                text = (
                    f"its packets waited in the queue of {self.evidence.link_name(i)}, for "
                    f"{waits[0] * 1000:.0f} ms at first and {waits[-1] * 1000:.0f} ms at last"
                )
                return Cause("links", "fail", text)
        return None

    def _entered(self, link: int, d: int) -> float:
        entered = self._rise(self.evidence.counters.entered)[link, d]
        return float(entered) / length(self._reading.span)

    def _overfilled(self, link: int, d: int) -> bool:
        """Whether a link got more than it carries, and more than the plan gives it."""
        capacity = float(self.phase.period.real.uplinks[link].capacity(DIRECTIONS[d]))
        planned = self.phase.prediction.load[link, :, d].sum() * (1 + self.evidence.tolerance)
        return self._entered(link, d) > max(capacity, planned) and not self._overloaded(link, d)

    def _overloaded(self, link: int, d: int) -> bool:
        steps = self.evidence.counters.steps(self._reading.span)
        return bool(self.evidence.may_overflow[steps, link, d].all())

    def _why_full(self, link: int, d: int) -> str:
        gateway, direction = self.phase.period.real, DIRECTIONS[d]
        uplink, entered = gateway.uplinks[link], self._entered(link, d)
        capacity = float(uplink.capacity(direction))
        if uplink.trace(direction):
            return "its trace falls below the load"
        if self._overloaded(link, d):
            return "the policy overloads it, and a queue does not drop in fair proportion"
        if entered > capacity:
            return (
                f"{rate_text(entered, capacity)} entered it, and it carries {rate_text(capacity)}"
            )
        size = f"{queue_bytes(gateway, uplink, direction):,} bytes"
        size = f"{uplink.max_queue_size:,} packets" if uplink.max_queue_size else size
        return f"it holds {size}, and more came at once"
