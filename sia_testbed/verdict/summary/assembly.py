"""Puts the result together from the checks' findings and the phases' figures."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, replace

from ...description.units import size_text
from ...errors import NO_IPV6, quoted
from ...planning.live.events import LinkChanged, to_json
from .. import result
from ..checks import failover
from ..evidence import Evidence
from ..findings import Finding
from ..packets.outages import ON_THE_WAY_SECONDS
from ..packets.rows import TAKEN_BY, Fate, count
from ..prediction.phase import Phase
from ..result import CHECKS, CheckResult, Result, worst
from ..schedule.spans import Span, length, overlap
from . import totals
from .phases import PhaseTables
from .series import series

_ONE_PACKET_SECONDS = 0.001  # a finding of one packet has a span without length


def assemble(evidence: Evidence, observed: list[Phase], findings: list[Finding]) -> Result:
    said, recording = _worth_saying(evidence, findings), evidence.recording
    checks = tuple(
        CheckResult(
            check,
            worst(["pass", *(each.verdict for each in findings if each.check == check)]),
            [text for each, text in said if each.check == check],
        )
        for check in CHECKS
    )
    phases, sia = [], evidence.referee.of_sia()
    for phase in observed:
        own = [(f, text) for f, text in said if f.span and _falls_into(f.span, phase.period.span)]
        phases.append(PhaseTables(evidence, phase).phase(own, sia))
    first = phases[0]
    return Result(
        verdict=worst([check.verdict for check in checks]),
        checks=checks,
        findings=tuple(text for _, text in said),
        notes=(*_notes(evidence), *_notes_of_phases(phases)),
        topology=evidence.gateway.name,
        settings=asdict(evidence.settings),
        plan=replace(first.plan, optimum_cost=evidence.account.claims[0].plan.optimum_cost),
        several_plans=first.several_plans,
        shares=first.shares,
        services=first.services,
        links=first.links,
        cost=first.cost,
        summary=totals.overall([p for p in phases if p.judged] or phases),
        whole_run=totals.whole_run(evidence, findings),
        phases=tuple(phases) if evidence.gateway.changes else (),
        receivers=tuple(map(asdict, totals.receivers(evidence))),
        # Of the time before the traffic, only that a link was found dead.
        events=tuple(
            to_json(e) for e in recording.events if e.time > 0 or isinstance(e, LinkChanged)
        ),
        series=series(evidence, [each.course for each in observed]),
        environment=asdict(recording.environment),
        logs=recording.logs,
        captures=recording.capture.files if recording.capture else {},
    )


def _falls_into(span: Span, phase: Span) -> bool:
    """A change also takes the packets that are on their way, so a span may begin just before it."""
    span = span[0], max(span[1], span[0] + _ONE_PACKET_SECONDS)
    return overlap(span, phase) >= min(length(span) / 2, length(phase) / 2, ON_THE_WAY_SECONDS)


def _worth_saying(evidence: Evidence, findings: list[Finding]) -> list[tuple[Finding, str]]:
    """Each with its sentence, in order of time. One fault shows to more than one rule, so in each
    phase a check has one sentence for a stream or a link: the first that fails."""
    said: dict[object, Finding] = {}
    for each in sorted(findings, key=lambda each: each.verdict != "fail"):
        phase = each.span and evidence.script.index(each.span[0])
        subject = each.text if each.check == "limits" or not each.span else each.stream or each.link
        said.setdefault((each.check, phase, subject), each)

    def sentence(finding: Finding) -> str:
        if not finding.span or finding.span == evidence.script.span or finding.check == "limits":
            return finding.sentence
        return f"from {finding.span[0]:.1f} to {finding.span[1]:.1f} s: {finding.sentence}"

    in_order = sorted(said.values(), key=lambda each: each.span[0] if each.span else float("inf"))
    return [(each, sentence(each)) for each in in_order]


def _notes_of_phases(phases: list[result.Phase]) -> Iterator[str]:
    """Each once, however many phases have it."""
    starts = defaultdict(list)
    for phase in phases:
        for note in phase.notes:
            starts[note].append(phase.start)
    for note, (first, *later) in starts.items():
        when = f"from {first:g} s" + f", and in {len(later):,} more of the phases" * bool(later)
        yield f"{when}: {note}" if len(phases) > 1 else note


def _notes(evidence: Evidence) -> Iterator[str]:
    recording = evidence.recording
    if (capture := recording.capture) and capture.cut_at is not None:
        size = size_text(capture.size)
        yield f"the captures were cut at {capture.cut_at:.1f} s, where they reached {size}"
    if capture and capture.missed:
        yield f"the captures lack {capture.missed:,} frames, which came too fast to keep"
    if (weight := max(recording.tapped.weights[: len(evidence.gateway.services)])) > 1:
        yield f"the taps followed a sample of the packets: of the busiest service, one in {weight}"
    yield from failover.not_yet_due(evidence)
    for stream in evidence.demanded:
        rows = stream.sent_in(evidence.script.span)
        if dropped := count(rows[(rows["fate"] == Fate.NAT) & (rows["payload"] > 0)]):
            yield f"{stream.name}: {TAKEN_BY[Fate.NAT]} dropped {dropped:,} of its packets"
    for j in recording.tried_ipv6:
        if any(stream.rows["payload"].any() for stream in evidence.streams[2 * j : 2 * j + 2]):
            name = quoted(evidence.gateway.services[j].name)
            yield f"the host of {name} tried IPv6, but {NO_IPV6}"
    if taken := evidence.machine.taken_over(evidence.script.span):
        yield f"on this machine {taken}, which lengthens round trips and slows TCP"
