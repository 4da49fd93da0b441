"""A file that is either a topology or an instance."""

import re
from pathlib import Path

from ..description import limits
from ..description.gateway import Gateway
from ..description.loader import read_topology
from ..errors import BadInput
from ..files import is_workbook, read_text
from .instance import read_instance
from .problem import Problem

_OTHER_FORMATS = {
    "a table": (".csv", ".tsv", ".tab"),
    "a spreadsheet": (".xlsx", ".xlsm", ".xls", ".ods", ".numbers"),
    "YAML": (".yaml", ".yml"),
    "a settings file": (".toml", ".ini"),
    "XML": (".xml", ".graphml"),
}
# No topology can do without importing its base class.
_IMPORT = re.compile(r"^\s*(from\s+[\w.]+\s+)?import\s", re.MULTILINE)


def read_source(path: Path, topo: str | None = None) -> Gateway | Problem:
    if _is_topology(path):
        return read_topology(path, topo)
    if topo:
        raise BadInput(f"{path}:1: an instance has no topologies; leave --topo out")
    return read_instance(path)


def _is_topology(path: Path) -> bool:
    """Loading a topology runs it, so a file of another name has to look like Python."""
    suffix = path.suffix.lower()
    if is_workbook(path):
        raise _unreadable(path, "a spreadsheet")
    if suffix in (".py", ".json"):
        return suffix == ".py"
    named = next((name for name, known in _OTHER_FORMATS.items() if suffix in known), None)
    try:
        text = read_text(path, limits.JSON_MEGABYTES)
    except BadInput:
        if named and path.is_file():
            raise _unreadable(path, named) from None
        raise
    if text.lstrip()[:1] == "{":
        return False
    if named or not _IMPORT.search(text):
        raise _unreadable(path, named or "neither Python nor JSON")
    return True


def _unreadable(path: Path, what: str) -> BadInput:
    return BadInput(
        f"{path}:1: this is {what}; the accepted formats are a topology in Python (.py, as "
        "`sia-testbed init` writes) and, for `solve`, an instance in JSON (.json)"
    )
