"""Several runs as one result, with confidence intervals."""

from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any

from ...errors import LOG_FOLLOWS
from ..result import Result, Summary, worst

CONFIDENCE = 0.95


def interval(values: Sequence[float]) -> dict[str, float]:
    """The mean, and Student's t interval around it."""
    from scipy import stats  # slow to import, and only repeats need it

    mean = sum(values) / len(values)
    spread = float(stats.sem(values)) if len(set(values)) > 1 else 0
    half = spread and spread * float(stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1))
    return {"mean": round(mean, 6), "low": round(mean - half, 6), "high": round(mean + half, 6)}


def unfinished(result: Result, cause: str) -> Result:
    """The result of a run that was stopped, which never passes. `cause` may go on with a log."""
    checks = (
        replace(each, verdict=worst([each.verdict, "inconclusive"])) for each in result.checks
    )
    return replace(
        result,
        verdict=worst([result.verdict, "inconclusive"]),
        checks=tuple(checks),
        findings=(cause, *result.findings),
        stopped=cause.splitlines()[0].partition(LOG_FOLLOWS)[0],
    )


def combine(results: list[Result], planned: int) -> Result:
    """The first run of the worst verdict, with each check at its worst and the runs' statistics.

    Only the last run can have been stopped. It is listed, but stays out of the statistics.
    """
    if planned == 1:
        return results[0]
    finished = [result for result in results if not result.stopped]
    sample = finished if len(finished) > 1 else []  # one run has no interval
    summaries = [asdict(result.summary) for result in sample]
    figures = {
        field.name: [each[field.name] for each in summaries if each[field.name] is not None]
        for field in fields(Summary)
    }
    repeats: dict[str, Any] = {
        "count": len(results),
        "planned": planned,
        "confidence": CONFIDENCE,
        "runs": [
            {"verdict": result.verdict, **asdict(result.summary), "stopped": result.stopped}
            for result in results
        ],
        "summary": {name: interval(values) for name, values in figures.items() if values},
        "whole_run": {
            name: interval([getattr(result.whole_run, name) for result in sample])
            for name in ("delivered_mbit", "cost")
            if sample
        },
        "shares": [
            {
                "service": same[0].service,
                "link": same[0].link,
                "direction": same[0].direction,
                **interval([share.measured_mbit for share in same]),
            }
            for same in zip(*(result.shares for result in sample), strict=True)
        ],
    }
    candidates = [result for result in results if not result.stopped or result.verdict == "fail"]
    combined = replace(_worst_of(candidates or results), repeats=repeats)
    if len(finished) == planned:
        return combined
    cause = f"{len(finished)} of {planned} runs were finished"
    if not results[-1].stopped:
        return unfinished(combined, cause)
    last = results[-1].findings[0]
    others = tuple(finding for finding in combined.findings if finding != last)
    return unfinished(replace(combined, findings=others), f"{cause}; run {len(results)} was {last}")


def _worst_of(results: list[Result]) -> Result:
    verdict = worst([result.verdict for result in results])
    checks = tuple(
        next(each for each in same if each.verdict == worst([check.verdict for check in same]))
        for same in zip(*(result.checks for result in results), strict=True)
    )
    return replace(next(result for result in results if result.verdict == verdict), checks=checks)
