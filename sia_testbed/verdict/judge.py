"""A run passes when its four checks do."""

from collections.abc import Callable
from dataclasses import replace

from ..choices import POLICIES
from ..description import trace_notes
from .checks import adapting, gateway, limits, links, multipath, queues, quotas, steering, taps
from .checks.shares import Phase
from .evidence import Evidence
from .plans.referee import Referee
from .result import Result
from .run import Run
from .summary.assembly import assemble
from .summary.repeats import unfinished

_CHECKING = 0.3  # of the work; the rest is for the phases


def judge(
    run: Run, referee: Referee | None = None, progress: Callable[[float], None] = lambda done: None
) -> Result:
    """A stored run needs no `referee`: it has that one's answers. `progress` is told how much is
    done, from 0 to 1."""
    policy = run.settings.policy
    evidence = Evidence(
        run, referee or Referee(policy if policy in POLICIES else None, run.answers)
    )
    progress(0)
    wrong_plans = list(gateway.wrong_plans(evidence))
    stages = (multipath, steering, queues, links, gateway, adapting)
    findings = [each for stage in stages for each in stage.check(evidence)] + wrong_plans

    phases, misses = [], []
    for n, period in enumerate(evidence.script.periods):
        progress(_CHECKING + (1 - _CHECKING) * n / len(evidence.script.periods))
        phases.append(phase := Phase(evidence, period, wrong_plans))
        misses += [each for stream in evidence.demanded for each in phase.judge(stream, findings)]
    findings += [*misses, *limits.check(evidence), *quotas.check(evidence), *taps.check(evidence)]

    # A miss may come from a tap that missed packets, a tool that died, or the early end.
    if taps.gap(evidence) or run.recording.stopped:
        findings = [replace(each, proven=False) for each in findings]
    result = assemble(evidence, phases, findings)
    notes = (*trace_notes.on_a_run(run.gateway, run.settings.duration), *result.notes)
    result = replace(result, notes=notes, _run=run)
    return unfinished(result, run.unfinished) if run.unfinished else result
