"""A run passes when its four checks do."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from ..choices import POLICIES
from ..description import trace_notes
from .checks import (
    adapting,
    failover,
    gateway,
    limits,
    links,
    multipath,
    queues,
    quotas,
    shares,
    steering,
    taps,
)
from .evidence import Evidence
from .findings import Finding
from .plans.referee import Referee
from .prediction.phase import Phase
from .result import Result
from .run import Run
from .summary.assembly import assemble
from .summary.repeats import unfinished


def judge(
    run: Run, referee: Referee | None = None, progress: Callable[[float], None] = lambda done: None
) -> Result:
    """A stored run needs no `referee`: it has that one's answers. `progress` is told how much is
    done, from 0 to 1."""
    progress(0)
    policy = run.settings.policy if run.settings.policy in POLICIES else None
    evidence = Evidence(run, referee or Referee(policy, run.answers))

    wrong_plans = list(gateway.wrong_plans(evidence))
    stages = (multipath, steering, queues, links, gateway, failover, adapting)
    findings = _weighed(evidence, [f for s in stages for f in s.check(evidence)] + wrong_plans)

    phases, misses = [], list[Finding]()
    wrong_times = [each.span for each in wrong_plans if each.span and not run.settings.adapt]
    for n, period in enumerate(evidence.script.periods):
        progress(n / len(evidence.script.periods))
        phases.append(Phase(evidence, period, wrong_times))
        misses += shares.check(evidence, phases[-1], findings)
    needs = [*limits.check(evidence), *quotas.check(evidence), *taps.check(evidence)]

    result = assemble(evidence, phases, findings + _weighed(evidence, misses + needs))
    notes = (*trace_notes.on_a_run(run.gateway, run.settings.duration), *result.notes)
    result = replace(result, notes=notes, _run=run)
    return unfinished(result, run.unfinished) if run.unfinished else result


def _weighed(evidence: Evidence, findings: Iterable[Finding]) -> list[Finding]:
    """What the machine may have caused is no failure. Nor is anything, if a tap missed packets or
    the run was stopped: the miss may come from the tool that died, or from the early end."""
    whole, found = not taps.gap(evidence) and not evidence.recording.stopped, []
    for finding in findings:
        if finding.stall is not None and finding.proven:
            doubt = evidence.machine.explains(finding.span or evidence.script.span, finding.stall)
            finding = replace(finding, doubt=doubt)
        found.append(replace(finding, proven=finding.proven and whole))
    return found
