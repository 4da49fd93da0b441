"""Several runs as one result, with confidence intervals."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from ..result import Result, worst

CONFIDENCE = 0.95


def interval(values: Sequence[float]) -> dict[str, float]:
    """The mean, and Student's t interval around it."""
    from scipy import stats  # slow to import, and only repeats need it

    mean = sum(values) / len(values)
    spread = float(stats.sem(values)) if len(set(values)) > 1 else 0
    half = spread and spread * float(stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1))
    return {"mean": round(mean, 6), "low": round(mean - half, 6), "high": round(mean + half, 6)}


def combine(results: list[Result]) -> Result:
    """The first run of the worst verdict, with each check at its worst and the runs' statistics."""
    if len(results) == 1:
        return results[0]
    verdict = worst([result.verdict for result in results])
    runs = [{"verdict": result.verdict, **asdict(result.summary)} for result in results]
    figures = {
        name: [r[name] for r in runs if r[name] is not None] for name in asdict(results[0].summary)
    }
    repeats: dict[str, Any] = {
        "count": len(results),
        "confidence": CONFIDENCE,
        "runs": runs,
        "summary": {name: interval(values) for name, values in figures.items() if values},
        "shares": [
            {
                "service": same[0].service,
                "link": same[0].link,
                "direction": same[0].direction,
                **interval([share.measured_mbit for share in same]),
            }
            for same in zip(*(result.shares for result in results), strict=True)
        ],
    }
    checks = tuple(
        next(each for each in same if each.verdict == worst([check.verdict for check in same]))
        for same in zip(*(result.checks for result in results), strict=True)
    )
    shown = next(result for result in results if result.verdict == verdict)
    return replace(shown, checks=checks, repeats=repeats)
