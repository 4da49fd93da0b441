"""A run passes when its four checks do.

Each check looks at its own step, second by second. Besides, every phase's shares are held to their
prediction from end to end, so that two steps cannot each use up the tolerance. A share that misses
fails the check whose step caused it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from .checks import gateway, limits, links, multipath, queues, steering
from .evidence import Evidence, Run
from .findings import Finding, Remark
from .result import Result
from .shares import comparison
from .shares.phase import observe
from .summary.assembly import assemble, phase_tables

_Item = TypeVar("_Item")
_STAGES = 4  # which take about as long as each other


def judge(run: Run, progress: Callable[[float], None] = lambda done: None) -> Result:
    """`progress` is told how much is done, from 0 to 1."""

    def stage(number: int, items: Sequence[_Item]) -> Iterator[_Item]:
        for n, item in enumerate(items):
            progress((number + n / len(items)) / _STAGES)
            yield item

    progress(0)
    evidence = Evidence(run)
    phases = [observe(evidence, period) for period in stage(0, evidence.script.periods)]

    # First, since packets that followed a wrong plan are no news to the other checks.
    of_the_gateway = list(gateway.check(evidence))
    wrong_plans = [each for each in of_the_gateway if isinstance(each, Finding) and each.explains]
    judged = comparison.judge_phases(evidence, stage(1, phases), wrong_plans)
    checks = (
        multipath.fallbacks(evidence),
        iter(of_the_gateway),
        comparison.findings(evidence, judged),
        multipath.check(evidence, wrong_plans),
        steering.check(evidence, wrong_plans),
        queues.check(evidence, wrong_plans),
        links.check(evidence),
        limits.check(evidence),
    )
    remarks = [remark for check in stage(2, checks) for remark in check]
    if run.recording.stopped:
        remarks = [_in_doubt(remark) for remark in remarks]
    tables = phase_tables(evidence, stage(3, phases), judged, remarks)
    return assemble(evidence, phases, tables, remarks)


def _in_doubt(remark: Remark) -> Remark:
    """In a stopped run, a miss may come from the tool that died, or from the early end."""
    return replace(remark, verdict="inconclusive") if isinstance(remark, Finding) else remark
