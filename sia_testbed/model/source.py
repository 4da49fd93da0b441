"""A file that is either a topology or an instance."""

from pathlib import Path

from ..description import limits
from ..description.gateway import Gateway
from ..description.loader import read_topology
from ..errors import BadInput
from ..files import read_text
from .instance import read_instance
from .problem import Problem


def read_source(path: Path, topo: str | None = None) -> Gateway | Problem:
    suffix = path.suffix.lower()
    if suffix not in (".py", ".json"):
        suffix = ".json" if read_text(path, limits.JSON_MEGABYTES).lstrip()[:1] == "{" else ".py"
    if suffix == ".py":
        return read_topology(path, topo)
    if topo:
        raise BadInput(f"{path}:1: an instance has no topologies; leave --topo out")
    return read_instance(path)
