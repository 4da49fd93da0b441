"""Reading users' files, and writing ours."""

import codecs
import contextlib
import csv
import io
import json
import os
import re
import tokenize
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from .errors import BadInput, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    limit = max_megabytes * 1_000_000
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except FileNotFoundError:
        raise BadInput(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}; give a file that you can read") from None
    if len(raw) > limit:
        raise BadInput(f"{path}: larger than the limit of {max_megabytes} MB; make it smaller")
    return raw


def read_text(path: Path, max_megabytes: int) -> str:
    return decoded(read_bytes(path, max_megabytes), path)


def decoded(raw: bytes, path: Path, *, or_code_page: bool = False) -> str:
    """A file's text, whichever Unicode encoding and line ends it was saved with.

    With `or_code_page`, what is not Unicode is read as Windows' Western code page.
    """
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    elif encoding == "utf-8" and path.suffix == ".py":
        with contextlib.suppress(SyntaxError):  # Python's own "# coding:" line, if there is one
            encoding = tokenize.detect_encoding(io.BytesIO(raw).readline)[0]
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if or_code_page and encoding == "utf-8":
            return _unix_lines(raw.decode("cp1252", errors="replace"))
        line = raw.count(b"\n", 0, error.start) + 1
        raise BadInput(
            f"{path}:{line}: byte 0x{raw[error.start]:02x} is not {encoding.upper()}; "
            "save the file as UTF-8"
        ) from None
    return _unix_lines(text)


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def is_workbook(path: Path) -> bool:
    """Whether a file starts as xlsx, ods and xls files do."""
    with contextlib.suppress(OSError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    return False


def looks_like_json(text: str) -> bool:
    """An object, or a list of them. A table's title may start with a bracket too."""
    return bool(re.match(r"\s*(\{|\[\s*[{\]])", text))


def parse_json(text: str, path: Path) -> dict[str, Any]:
    if not isinstance(document := parse_json_value(text, path), dict):
        raise BadInput(f"{path}:1: the file must hold one JSON object, in braces")
    return document


def parse_json_value(text: str, path: Path) -> Any:
    with json_errors(path):
        return json.loads(text, object_pairs_hook=unique_keys(text, path))


def unique_keys(text: str, path: Path) -> Callable[[list[tuple[str, Any]]], dict[str, Any]]:
    """Makes JSON's objects. A key given twice is refused, since one value would be lost."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            key = next(key for key, n in Counter(key for key, _ in pairs).items() if n > 1)
            line = text.count("\n", 0, max(text.rfind(quoted(key)), 0)) + 1
            raise BadInput(f"{path}:{line}: {quoted(key)} is given twice; keep one")
        return found

    return unique


@contextlib.contextmanager
def json_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except json.JSONDecodeError as error:
        raise BadInput(
            f"{path}:{error.lineno}: not JSON: {error.msg} at column {error.colno}; mend the syntax"
        ) from None
    except (RecursionError, ValueError) as error:
        raise BadInput(f"{path}:1: not usable JSON: {error}; mend the file") from None


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BadInput(f"{path}: cannot write: {error.strerror}; choose another place") from None


def _hand_over(path: Path) -> None:
    """Under sudo, give what we made to the user who asked for it."""
    if os.geteuid() == 0 and os.environ.get("SUDO_UID", "").isdigit():
        # Shared folders of a VM have one fixed owner.
        with contextlib.suppress(OSError):
            os.chown(path, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))


def make_folder(path: Path) -> bool:
    """Make a folder and its parents; false if it was there already."""
    with _writing(path):
        if path.is_dir():
            return False
        make_folder(path.parent)
        try:
            path.mkdir()
        except FileExistsError:
            if path.is_dir():
                return False
            raise
        _hand_over(path)
        return True


def check_writable(folder: Path) -> None:
    """Refuse a folder that could not be written, without making it."""
    nearest = next(p for p in (folder.absolute(), *folder.absolute().parents) if os.path.exists(p))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise BadInput(f"{nearest}: not a folder that you can write in; choose another place")


def encoded(content: str | bytes) -> bytes:
    return content.encode(errors="replace") if isinstance(content, str) else content


def write(path: Path, content: str | bytes, *, executable: bool = False) -> None:
    """Write a file whole or not at all. `outputs` decides which files may be replaced."""
    make_folder(path.parent)
    with _writing(path):
        draft = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            with draft.open("xb") as file:
                file.write(encoded(content))
                file.flush()
                os.fsync(file.fileno())
            if executable:
                draft.chmod(draft.stat().st_mode | 0o111)
            _hand_over(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def append(path: Path, content: str) -> None:
    with _writing(path), path.open("ab") as file:
        file.write(encoded(content))


def remove(path: Path) -> None:
    with _writing(path):
        path.unlink(missing_ok=True)


def as_json(document: object) -> str:
    return json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def as_csv(rows: Sequence[Mapping[str, object]]) -> str:
    """A table in which no text can be taken for a spreadsheet formula."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    table, columns = io.StringIO(), list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(table)
    writer.writerow(map(cell, columns))
    writer.writerows([cell(row.get(column)) for column in columns] for row in rows)
    return table.getvalue()
