"""A trace's column of dates and times, as seconds."""

import itertools
import re
from datetime import datetime
from functools import lru_cache

_TIME = re.compile(
    r"(?:(?P<date>.*?)[\sT_,]+)??(?P<h>\d{1,2})(?P<mark>[:.-])(?P<m>\d\d)"
    r"(?:(?P=mark)(?P<s>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap])?(?(half)\.?m\.?)\s*"
    r"(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?",
    re.IGNORECASE,
)
_DAY = 86_400


def is_clock_time(text: str) -> bool:
    found = _TIME.fullmatch(text)
    return bool(found and (found["mark"] == ":" or (found["s"] and found["date"])))


def seconds_of(texts: list[str]) -> list[float | None]:
    """None for what is no time. 01/02/2024 is read in whichever order keeps the rows together."""

    def span(times: list[float | None]) -> tuple[int, float]:
        known = [time for time in times if time is not None]
        return times.count(None), sum(abs(b - a) for a, b in itertools.pairwise(known))

    found = [_TIME.fullmatch(text) if is_clock_time(text) else None for text in texts]
    times = min(
        ([match and _seconds(match, first) for match in found] for first in (False, True)), key=span
    )
    if any(match and match["date"] for match in found):
        return times
    days, before, unwrapped = 0, 0.0, list[float | None]()
    for time in times:  # a time of day alone starts again at midnight
        if time is not None:
            days, before = days + (time < before - _DAY / 2), time
        unwrapped.append(None if time is None else time + days * _DAY)
    return unwrapped


def _seconds(found: re.Match[str], day_first: bool) -> float | None:
    hours, minutes, seconds = (
        int(found["h"]),
        int(found["m"]),
        float((found["s"] or "0").replace(",", ".")),
    )
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    day = _day(found["date"], day_first) if found["date"] else 0
    if day is None or hours > 24 or minutes > 59 or seconds >= 61:
        return None
    zone = int(found["zh"] or 0) * 3600 + int(found["zm"] or 0) * 60
    return (
        day * _DAY
        + hours * 3600
        + minutes * 60
        + seconds
        - zone * (-1 if found["sign"] == "-" else 1)
    )


@lru_cache(maxsize=256)
def _day(text: str, day_first: bool) -> int | None:
    """Counted from 2000, so that a float still holds fractions of a second."""
    from dateutil import parser

    origin = datetime(2000, 1, 1)
    try:
        year_first = bool(re.match(r"\d{4}", text))
        return (
            parser.parse(text, default=origin, dayfirst=day_first and not year_first) - origin
        ).days
    except (ValueError, OverflowError, TypeError):
        return None
