"""A file that is either a topology or an instance."""

from pathlib import Path

from ..errors import BadInput
from ..files import read_text
from ..model.problem import Problem
from . import limits
from .gateway import Gateway
from .instance import read_instance
from .loader import read_topology


def read_source(path: Path, topo: str | None = None) -> Gateway | Problem:
    suffix = path.suffix.lower()
    if suffix not in (".py", ".json"):
        suffix = ".json" if read_text(path, limits.JSON_MEGABYTES).lstrip()[:1] == "{" else ".py"
    if suffix == ".py":
        return read_topology(path, topo)
    if topo:
        raise BadInput(f"{path}:1: an instance has no topologies; leave --topo out")
    return read_instance(path)
