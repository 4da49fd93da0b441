"""A table of times and rates. A rate holds until the next time that has one."""

import itertools
import re
import statistics
from pathlib import Path
from typing import NamedTuple

from ..errors import BadInput, quoted, suggestion
from . import clock_times, units
from .table import Decimals, Row, heading
from .units import Refused

_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\u2013", "\u2014"}
_TIME_WORDS = re.compile(r"time|date|epoch|elapsed|^(t|ts|s|ms|secs?|seconds?)\b")
_RATE_WORDS = re.compile(r"rate|bandwidth|throughput|capacity|bit|bps|byte|^bw\b")
_RATE_UNIT = re.compile(
    r"(?<![a-z])([kmg]i?)?(bits?|bytes?|b(?=ps|/s))(ps|/s| per sec)?", re.IGNORECASE
)
_TIME_UNITS = {
    r"ms|msec|millis\w*": 1e-3,
    r"us|μs|micros\w*": 1e-6,
    r"ns|nanos\w*": 1e-9,
    r"min|minutes?": 60,
    r"h|hours?": 3600,
}
_NUMBER = re.compile(r"[\d.,]*\d")
_UNIT = re.compile(r"[(\[].*[)\]]|\S+(ps|/s)|s|ms|secs?|seconds|min|%|dBm?", re.IGNORECASE)
_SPREADSHEET_DAYS = 20_000, 80_000  # 1954 to 2119


class Step(NamedTuple):
    line: int
    seconds: float
    mbit: float


def steps(
    path: Path, rows: list[Row], column: str | int | None, time: str | int | None, unit: str | None
) -> list[Step]:
    first = next((n for n in range(len(rows)) if _starts_data(rows[n : n + 3])), None)
    if first is None:
        raise BadInput(f"{path}:{rows[-1].line}: no row has a time and a rate; give such a table")
    first = _with_spoilt_rows(rows, first)
    data = [row for row in rows[first:] if not row.cells[0].startswith("#")]
    header = _header(rows[:first], data)
    data = [row for row in data if row.cells != header.cells]
    if len(header.cells) != len(data[0].cells) and _split_times(data[0]):
        data = [Row(r.line, [" ".join(r.cells[:2]), *r.cells[2:]]) for r in data]
    at_time, at_rate = _columns(path, header, data, column, time)
    decimals = Decimals(path, [row.cell(n) for row in data for n in (at_time, at_rate)])
    data = [
        row for row in data if row.cell(at_rate).casefold() not in _MISSING or row.cell(at_time)
    ]
    times = _times(path, data, at_time, header, decimals)
    rates = _rates(path, data, at_rate, header, decimals, unit)
    points = list(zip(times, data, rates, strict=True))
    if times == sorted(times, reverse=True):
        points.reverse()
    return _held(path, points)


def _is_value(cell: str) -> bool:
    return bool(re.match(r"['\u2212+-]?[.,]?\d", cell)) or clock_times.is_clock_time(cell)


def _starts_data(rows: list[Row]) -> bool:
    """A title may hold a date or a number too, but the rows below it look different."""
    values = [[_is_value(c) or c.casefold() in _MISSING for c in row.cells] for row in rows]
    alike = (
        len(rows) == 1 or any(sum(later) >= 2 for later in values[1:2]) or len(rows[1].cells) < 2
    )
    return sum(values[0]) >= 2 and any(map(_is_value, rows[0].cells)) and alike


def _with_spoilt_rows(rows: list[Row], first: int) -> int:
    """Rows between the names and the first sound row are data too, with a cell empty or wrong."""
    n = first
    while n and any(
        _NUMBER.fullmatch(c) or clock_times.is_clock_time(c) for c in rows[n - 1].cells
    ):
        n -= 1
    names = rows[n - 1].cells if n else []
    return n if len(names) > 1 and any(_RATE_WORDS.search(heading(c)) for c in names) else first


def _split_times(row: Row) -> bool:
    """Whether spaces have parted a date from its time."""
    return (
        len(row.cells) > 2
        and ":" in row.cells[1]
        and clock_times.is_clock_time(" ".join(row.cells[:2]))
    )


def _header(above: list[Row], data: list[Row]) -> Row:
    if len(above) > 1 and len(above[-1].cells) <= len(above[-2].cells) == len(data[0].cells):
        names, below = above[-2:]
        if all(_UNIT.fullmatch(c) or c.casefold() in _MISSING for c in below.cells):
            cells = [f"{name} {below.cell(n)}".strip() for n, name in enumerate(names.cells)]
            return Row(names.line, cells)
    for row in reversed(above):
        cells = row.cells[1:] if row.cells[0] == "#" else row.cells
        if len(cells) >= 2 and abs(len(cells) - len(data[0].cells)) <= max(len(cells) // 2, 1):
            return Row(row.line, cells)
    return Row(data[0].line, [])


def _columns(
    path: Path, header: Row, data: list[Row], column: str | int | None, time: str | int | None
) -> tuple[int, int]:
    names = [heading(cell) for cell in header.cells]
    filled = [n for n in range(max(len(row.cells) for row in data)) if any(r.cell(n) for r in data)]

    def find(
        given: str | int | None, option: str, words: re.Pattern[str], taken: int | None
    ) -> int:
        if isinstance(given, int) and given - 1 in filled:
            return given - 1
        if given is not None:
            wanted = heading(str(given))
            exact = [n for n, name in enumerate(names) if name == wanted]
            with_unit = [n for n, name in enumerate(names) if name.startswith(f"{wanted} ")]
            if len(found := exact or with_unit) == 1:
                return found[0]
            remedy = suggestion(given, header.cells) if names else "it has no names; count from 1"
            problem = "two columns are named" if exact else "no column"
            raise BadInput(f"{path}:{header.line}: {problem} {quoted(given)}; {remedy}")
        free = [n for n in filled if n != taken]
        named = [n for n in free if n < len(names) and words.search(names[n])]
        if option == "time" and len(named) != 1:
            named = [n for n in free if clock_times.is_clock_time(data[0].cell(n))] or named
        if len(named) == 1 or (not named and len(filled) == 2) or len(free) == 1:
            return (named or free)[0]
        listed = ", ".join(
            quoted(header.cell(n)) if names else str(n + 1) for n in (named or free)[:30]
        )
        raise BadInput(
            f"{path}:{header.line}: it is unclear which column has the "
            f"{'times' if option == 'time' else 'rates'}; give Trace(..., {option}=) one of "
            f"{listed}"
        )

    given_rate = None if column is None else find(column, "column", _RATE_WORDS, None)
    rate_like = [n for n, name in enumerate(names) if _RATE_WORDS.search(name)]
    at_time = find(
        time,
        "time",
        _TIME_WORDS,
        rate_like[0] if given_rate is None and len(rate_like) == 1 else given_rate,
    )
    return at_time, find(None, "column", _RATE_WORDS, at_time) if given_rate is None else given_rate


def _times(path: Path, data: list[Row], at: int, header: Row, decimals: Decimals) -> list[float]:
    cells, factor = [row.cell(at) for row in data], 1.0
    if clock_times.is_clock_time(cells[0]):
        found = clock_times.seconds_of(cells)
    else:
        found = [decimals.read(row.cell(at), row.line) for row in data]
        known = [time for time in found if time is not None] or [0]
        name = heading(header.cell(at))
        named = [f for words, f in _TIME_UNITS.items() if re.search(rf"\b({words})\b", name)]
        if named:
            factor = named[0]
        elif known[0] > 1e11:  # too late for seconds since 1970, so milliseconds or finer
            factor = 1e-3 ** (1 + (known[0] > 1e14) + (known[0] > 1e17))
        elif _SPREADSHEET_DAYS[0] < known[0] < _SPREADSHEET_DAYS[1]:
            factor = 86_400 if max(known) - min(known) < len(known) / 1000 else 1
    for row, time in zip(data, found, strict=True):
        if time is None:
            raise BadInput(
                f"{path}:{row.line}: {quoted(row.cell(at)[:60])} is no time; mend the row"
            )
    known = [time for time in found if time is not None]
    return [round((time - known[0]) * factor, 3 if factor == 86_400 else 6) for time in known]


def _rates(
    path: Path, data: list[Row], at: int, header: Row, decimals: Decimals, unit: str | None
) -> list[float | None]:
    words = _RATE_UNIT.finditer(header.cell(at).replace("_", " "))
    if unit is None and (named := next((word for word in words if word[1] or word[3]), None)):
        unit = f"{named[1] or ''}{named[2]}/s"
    try:
        factor = None if unit is None else float(units.rate(f"1 {unit}", least=0))
    except Refused as error:
        raise BadInput(f"{path}:{header.line}: unit: {str(error).replace('1 ', '', 1)}") from None
    found: list[float | None] = []
    for row in data:
        cell, where = row.cell(at), f"{path}:{row.line}"
        if cell.casefold() in _MISSING:
            found.append(None)
        elif (number := decimals.read(cell, row.line)) is None:
            try:
                found.append(float(units.rate(cell, least=0)))
            except Refused as error:
                raise BadInput(f"{where}: the rate {error}") from None
        elif number < 0:
            raise BadInput(f"{where}: the rate {cell} is negative; leave a missing one empty")
        elif factor is None:
            name = quoted(header.cell(at)) if header.cells else f"column {at + 1}"
            raise BadInput(
                f"{path}:{header.line}: the unit of {name} is unclear; give Trace(..., unit=), "
                f'such as "kbit/s"'
            )
        else:
            found.append(number * factor)
    return found


def _held(path: Path, points: list[tuple[float, Row, float | None]]) -> list[Step]:
    """Rates of one time are averaged. The last time lasts as long as most others."""
    moments: list[tuple[float, int, float | None]] = []
    for time, same in itertools.groupby(points, key=lambda point: point[0]):
        _, rows, rates = zip(*same, strict=True)
        if moments and time < moments[-1][0]:
            raise BadInput(
                f"{path}:{rows[0].line}: its time is before the row above; sort the rows"
            )
        known = [rate for rate in rates if rate is not None]
        moments.append((time, rows[0].line, statistics.fmean(known) if known else None))
    lengths = [b[0] - a[0] for a, b in itertools.pairwise(moments)]
    lengths.append(statistics.median(lengths) if lengths else 1)
    rate = next((rate for _, _, rate in moments if rate is not None), 0)
    found = []
    for (_, line, own), length in zip(moments, lengths, strict=True):
        rate = rate if own is None else own
        found.append(Step(line, length, rate))
    return found
