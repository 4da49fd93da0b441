"""Prove a service-to-interface assignment on real packets.

The names in ``__all__`` are the public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .api import load, run, solve
    from .description.gateway import Gateway
    from .description.topo import GatewayTopo
    from .errors import BadInput, Infeasible, NoAnswer, SiaError
    from .planning.plan import Plan
    from .verdict.result import Result

__all__ = [
    "BadInput",
    "Gateway",
    "GatewayTopo",
    "Infeasible",
    "NoAnswer",
    "Plan",
    "Result",
    "SiaError",
    "load",
    "run",
    "solve",
]

_MODULES = {
    "api": ("load", "run", "solve"),
    "description.gateway": ("Gateway",),
    "description.topo": ("GatewayTopo",),
    "errors": ("BadInput", "Infeasible", "NoAnswer", "SiaError"),
    "planning.plan": ("Plan",),
    "verdict.result": ("Result",),
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `--help` pays for neither Mininet nor NumPy.
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
