"""Each service's shares beside their prediction."""

from dataclasses import dataclass, field

import numpy as np

from ..description.gateway import DIRECTIONS, MTU
from ..description.units import rate_text
from ..errors import quoted
from ..model.numbers import Floats
from . import timing
from .causes import Evidence, Miss, machine_trouble
from .result import Drops, ServiceResult, ShareResult, Verdict, percent, rounded, worst

# Random loss may stray this many standard deviations from its mean before the link is doubted.
_CHANCE = 4
_HOSTS_MS = 2  # that hosts and switches may add to a round trip


@dataclass
class Comparison:
    shares: list[ShareResult] = field(default_factory=list)
    services: list[ServiceResult] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)  # of the services that could be judged
    findings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def compare(evidence: Evidence) -> Comparison:
    found = Comparison()
    for j, d in evidence.readings:
        _Service(evidence, j, d, found).judge()
    return found


class _Service:
    """One service in one direction."""

    def __init__(self, evidence: Evidence, j: int, d: int, found: Comparison) -> None:
        self.evidence, self.j, self.d, self.found = evidence, j, d, found
        self.service, self.reading = evidence.gateway.services[j], evidence.readings[j, d]
        self.who = f"{quoted(self.service.name)} {DIRECTIONS[d]}"
        self.demand = float(self.service.rate(DIRECTIONS[d]))
        self.margin = evidence.settings.tolerance * self.demand
        self.predicted = evidence.prediction.delivered[:, j, d]
        self.errors = self.reading.delivered - self.predicted
        self.luck = _luck(evidence, j, d)
        self.held_back = evidence.prediction.held_back[:, j, d]
        self.unfair = evidence.prediction.unfair[:, j, d] * self._wires_agree()

    def judge(self) -> None:
        reading, fair = self.reading, self.errors - self.luck
        slack = reading.slack * (np.count_nonzero(self.predicted) > 1) * (self.predicted > 0)
        margins = np.maximum(self.margin + slack + self.unfair, self.held_back)
        off = np.flatnonzero(np.minimum(abs(self.errors), abs(fair)) > margins).tolist()
        in_all = max(self.margin + reading.slack + self.unfair.sum(), self.held_back.sum())
        total_off = min(abs(self.errors.sum()), abs(fair.sum())) > in_all
        verdict: Verdict = "pass"
        if not reading.judged:
            verdict, off, total_off = "inconclusive", list(range(len(fair))), True
            self._note(f"is not judged: {_why_not(self.evidence, self.j, self.d)}")
        elif off or total_off:
            verdict = self._blame(off, in_all=bool(total_off))
        elif max(abs(self.errors).max(), abs(self.errors.sum())) > self.margin:
            verdict = self._excuse()
            total_off = verdict != "pass"
        overall = verdict if total_off else "pass"
        if reading.judged:
            limits = self._check_limits()
            self.found.verdicts.append(worst([verdict, limits]))
            overall = worst([overall, limits])
        if reading.backoff is not None:
            self._note(
                f"returned {reading.backoff:.1f} s after its link did: TCP backs off while it is "
                "out, and that time is not judged"
            )
        self._add_rows([verdict if i in off else "pass" for i in range(len(fair))], overall)

    def _note(self, text: str) -> None:
        self.found.notes.append(f"{self.who} {text}")

    def _wires_agree(self) -> Floats:
        """By link. However a full queue deals out its drops, UDP must fill the wire as due."""
        prediction, d = self.evidence.prediction, self.d
        tcp = [service.protocol == "tcp" for service in self.evidence.gateway.services]
        load = prediction.load[:, :, d]
        error = abs(self.evidence.window.delivered_wire[:, d] - prediction.wire[:, d])
        traced = np.array([bool(u.trace(DIRECTIONS[d])) for u in self.evidence.gateway.uplinks])
        allowed = np.maximum(self.evidence.settings.tolerance * load.sum(axis=1), self.margin)
        moving = self.evidence.settings.adapt * prediction.unfair[:, :, d].sum(axis=1) / 2
        return np.asarray(
            (error <= allowed + moving) | load[:, tcp].any(axis=1) | ~traced, dtype=float
        )

    def _blame(self, off: list[int], *, in_all: bool) -> Verdict:
        measured, predicted = self.reading.delivered, self.predicted
        links = np.flatnonzero(predicted + measured).tolist() if in_all else off
        verdict, cause = Miss(self.evidence, self.j, self.d, links).blame()
        where, was, due = "", measured.sum(), predicted.sum()
        if off:
            i = max(off, key=lambda i: abs(self.errors[i]))
            where, was, due = (
                f" on {quoted(self.evidence.gateway.uplinks[i].name)}",
                measured[i],
                predicted[i],
            )
        figures = f"{rate_text(was, self.demand)} measured, {rate_text(due, self.demand)} predicted"
        self.found.findings.append(f"{self.who}{where}: {figures}: {cause}")
        return verdict

    def _excuse(self) -> Verdict:
        """Say why a share passes though it is off by more than the tolerance."""
        reading = self.reading
        if reading.lost.any() and not reading.delivered.any():
            self.found.findings.append(
                f"{self.who}: all its packets were lost by chance; raise --duration"
            )
            return "inconclusive"
        if self.held_back.any():
            self._note("is judged by its range, since loss holds TCP back")
        elif self.unfair.any():
            self._note("is off by no more than moves and an overfull queue's uneven drops explain")
        elif self.luck.any():
            self._note(
                f"is off by chance alone: random loss took "
                f"{int(reading.link_drops['loss'].sum()):,} packets"
            )
        else:
            self._note("is off only because packets are whole")
        return "pass"

    def _round_trip(self) -> tuple[float, int] | None:
        """That of the slowest link that carries it, with the link."""
        trips = self.evidence.round_trips
        carrying = np.flatnonzero(self.reading.delivered > self.reading.delivered.sum() / 100)
        return max(
            ((ms, i) for i in carrying.tolist() if (ms := trips[i]) is not None), default=None
        )

    def _lost(self) -> float:
        """The Mbit/s that were dropped. Two rates differ by noise, so some drop must be counted."""
        reading = self.reading
        dropping = sum(reading.link_drops[cause] for cause in ("limit", "dead"))
        dropping = dropping + self.evidence.window.queue_drops[:, self.d]
        on_links = np.maximum(reading.offered - reading.delivered - reading.lost, 0) * (
            dropping > 0
        )
        unplanned = (
            self.evidence.prediction.planned[:, self.j, self.d].sum() < reading.sent - self.margin
        )
        in_switch = any(reading.switch_drops.values()) or unplanned
        return float(
            reading.lost.sum()
            + on_links.sum()
            + max(reading.sent - reading.offered.sum(), 0) * in_switch
        )

    def _check_limits(self) -> Verdict:
        service = self.service
        verdict: Verdict = "pass"
        trip, sent = self._round_trip(), self.reading.sent
        if service.max_rtt is not None and trip:
            most, uplink = float(service.max_rtt) * 1000, self.evidence.gateway.uplinks[trip[1]]
            if trip[0] > most * (1 + self.evidence.settings.tolerance) + _HOSTS_MS:
                own = float(uplink.delay) * 2000
                machine = own <= most and machine_trouble(self.evidence.window)
                verdict = "inconclusive" if machine else "fail"
                self.found.findings.append(
                    f"{self.who}: its round trip on {quoted(uplink.name)} was {trip[0]:.0f} ms, "
                    f"over its max_rtt of {most:g} ms; the link's own delay makes {own:g} ms of it"
                    + (f", and on this machine {machine}" if machine else "")
                )
        # Chance may take more than the limit from a link that meets it.
        if (
            service.max_loss is not None
            and sent
            and (self._lost() + min(self.luck.sum(), 0)) / sent > float(service.max_loss) + 1e-6
        ):
            machine = self._lost() > 2 * self.reading.lost.sum() and machine_trouble(
                self.evidence.window
            )
            verdict = "inconclusive" if machine and verdict != "fail" else "fail"
            random = self.reading.lost.sum() / sent
            self.found.findings.append(
                f"{self.who}: it lost {self._lost() / sent:.2%}, over its max_loss of "
                f"{float(service.max_loss * 100):g}%; the links' random loss makes {random:.2%} "
                f"of it" + (f", and on this machine {machine}" if machine else "")
            )
        return verdict

    def _add_rows(self, verdicts: list[Verdict], overall: Verdict) -> None:
        service, reading, direction = self.service, self.reading, DIRECTIONS[self.d]
        for i, uplink in enumerate(self.evidence.gateway.uplinks):
            rates = rounded(self.predicted[i]), rounded(reading.delivered[i])
            error = percent(self.errors[i] / self.demand)
            self.found.shares.append(
                ShareResult(service.name, uplink.name, direction, *rates, error, verdicts[i])
            )
        predicted, doubt, trip = self.predicted.sum(), self.held_back.sum(), self._round_trip()
        self.found.services.append(
            ServiceResult(
                service=service.name,
                direction=direction,
                protocol=service.protocol,
                demand_mbit=rounded(self.demand * service.running),
                sent_mbit=rounded(reading.sent),
                predicted_mbit=rounded(predicted),
                measured_mbit=rounded(reading.delivered.sum()),
                error_percent=percent(self.errors.sum() / self.demand),
                verdict=overall,
                judged=reading.judged,
                backoff_seconds=reading.backoff,
                dropped=Drops(
                    meter=reading.switch_drops["meter"] + reading.switch_drops["link_meter"],
                    shed=reading.switch_drops["shed"],
                    packet_limit=int(reading.link_drops["limit"].sum()),
                    loss=int(reading.link_drops["loss"].sum()),
                    dead_link=int(reading.link_drops["dead"].sum()),
                ),
                rtt_ms=trip[0] if trip else None,
                loss_percent=percent(min(self._lost() / reading.sent, 1)) if reading.sent else None,
                predicted_range_mbit=[
                    rounded(predicted - doubt),
                    rounded(min(predicted + doubt, self.demand)),
                ]
                if doubt
                else None,
            )
        )


def _luck(evidence: Evidence, j: int, d: int) -> Floats:
    """By link: how much less than its mean the random loss took, as far as chance can explain."""
    reading, odds = evidence.readings[j, d], 1 - evidence.prediction.survival[:, j, d]
    arrived, odds = reading.delivered + reading.lost, np.where(odds > 1e-12, odds, 0)
    size = evidence.gateway.services[j].packet
    if evidence.gateway.services[j].command:
        size = max(size, max(reading.fragmented, default=0) * MTU)
    packet = size * 8e-6 / reading.seconds
    most = _CHANCE * np.sqrt(arrived * packet * odds * (1 - odds)) + packet * (odds > 0)
    return np.clip(arrived * odds - reading.lost, -most, most)


def _why_not(evidence: Evidence, j: int, d: int) -> str:
    service = evidence.gateway.services[j]
    if service.sparse(DIRECTIONS[d]):
        return timing.too_sparse(evidence.gateway, service)
    return "TCP may still be backing off after its outage; raise --duration"
