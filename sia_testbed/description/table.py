"""Tables as people save them: text with any separator, or a workbook. Traces and plans use it."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import BadInput, quoted
from ..files import read_bytes
from . import limits

_SEPARATORS = "\t;|,"  # a comma last, since it may mark decimals
_SAMPLE_LINES = 200
_UNPACKED = 20  # times the limit on a file
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def rows_of(text: str, path: Path) -> list[Row]:
    text = text.rstrip("\x1a\0")
    hint = re.match(r'"?sep=(.)"?\n', text)  # Excel's
    text = text[hint.end() - 1 :] if hint else text
    if text.count("\n") > limits.TABLE_ROWS:
        raise BadInput(f"{path}:1: more than the limit of {limits.TABLE_ROWS:,} rows; cut it")
    if not (separator := hint[1] if hint else _separator(text)):
        numbered = enumerate(text.split("\n"), start=1)
        return _tidy(Row(n, [c.strip('"') for c in line.split()]) for n, line in numbered)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return _tidy(Row(reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise BadInput(f"{path}:{reader.line_num}: not a table: {error}; mend the quotes") from None


def _separator(text: str) -> str | None:
    """The one that most lines have equally often. None means spaces."""
    sample = [line for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()]
    bare = [re.sub(r'"[^"]*"', "x", line) for line in sample if not line.startswith("#")]
    # Decimal commas between spaces: "0,5 1,25".
    spaced = sum(bool(re.fullmatch(r"\s*[\d:.-]+(,\d+)?( +\d+(,\d+)?)+\s*", x)) for x in bare)
    for separator in _SEPARATORS:
        lines = Counter(n for line in bare if (n := line.count(separator)))
        if sum(lines.values()) * 2 >= len(bare) > 0 and not (
            separator == "," and spaced * 2 > len(bare)
        ):
            return separator
    return None


def _tidy(rows: Iterator[Row]) -> list[Row]:
    kept = []
    for line, cells in rows:
        cells = [cell.strip(" \t\xa0\u202f\u200b\ufeff") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append(Row(line, cells))
    return kept


def sheets(path: Path) -> list[list[Row]]:
    """A workbook's. Empty rows are left out."""
    import openpyxl

    raw = io.BytesIO(read_bytes(path, limits.TABLE_MEGABYTES))
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(raw).infolist())
        if unpacked > limits.TABLE_MEGABYTES * 10**6 * _UNPACKED:
            raise ValueError("it unpacks to too much")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which we do not read
            book = openpyxl.load_workbook(raw, read_only=True, data_only=True)
            found = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                found.append(
                    _tidy(Row(n, ["" if v is None else str(v) for v in r]) for n, r in rows)
                )
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise BadInput(f"{path}:1: not a readable xlsx ({error}); save it as xlsx or CSV") from None
    return found


def heading(cell: str) -> str:
    """A column's name, as it is compared."""
    return " ".join(
        unicodedata.normalize("NFKC", cell).lstrip("#").replace("_", " ").casefold().split()
    )


class Decimals:
    """Reads a file's numbers, whose own spelling shows whether a comma marks decimals."""

    def __init__(self, path: Path, cells: Sequence[str]) -> None:
        self._path, self._mark = path, None
        for text in map(_plain, cells):
            marks = [c for c in text if c in ".,"]
            if not marks or not re.fullmatch(r"[-+\d.,eE]+", text):
                continue
            if not _GROUPED[marks[-1]].fullmatch(text):
                self._mark = marks[-1]
            elif len(marks) > 1:
                self._mark = ".,".replace(marks[-1], "")
            if self._mark:
                break

    def read(self, cell: str, line: int) -> float | None:
        """None if it is no number."""
        if _NUMBER.fullmatch(cell) and self._mark != ",":
            return float(cell)
        text, mark = _plain(cell), self._mark or "."
        other = ".,".replace(mark, "")
        if other in text:
            if not _GROUPED[other].fullmatch(text.partition(mark)[0]):
                return None
            if not self._mark:
                raise BadInput(
                    f"{self._path}:{line}: {quoted(cell)} is ambiguous: its comma may mark "
                    "decimals or thousands; save the file with points for decimals and no "
                    "thousands mark"
                )
        text = text.replace(other, "").replace(mark, ".")
        return float(text) if _NUMBER.fullmatch(text) else None


def _plain(cell: str) -> str:
    """Without the spaces and apostrophes that group thousands, and with an ordinary minus."""
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").lstrip("'")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", text)
