"""A run passes when its four checks do.

Each check looks at its own step, second by second. Besides, every phase's shares are held to their
prediction from end to end, so that two steps cannot each use up the tolerance. A share that misses
fails the check whose step caused it.
"""

from .checks import gateway, limits, links, multipath, queues, steering
from .evidence import Evidence, Run
from .findings import Finding
from .result import Result
from .shares import comparison
from .shares.phase import observe
from .summary.assembly import assemble


def judge(run: Run) -> Result:
    evidence = Evidence(run)
    phases = [observe(evidence, period) for period in evidence.script.periods]

    # First, since packets that followed a wrong plan are no news to the other checks.
    of_the_gateway = list(gateway.check(evidence))
    wrong_plans = [each for each in of_the_gateway if isinstance(each, Finding) and each.explains]
    judged = comparison.judge_phases(evidence, phases, wrong_plans)
    remarks = [
        *multipath.fallbacks(evidence),
        *of_the_gateway,
        *comparison.findings(evidence, judged),
        *multipath.check(evidence, wrong_plans),
        *steering.check(evidence, wrong_plans),
        *queues.check(evidence, wrong_plans),
        *links.check(evidence),
        *limits.check(evidence),
    ]
    return assemble(evidence, phases, judged, remarks)
