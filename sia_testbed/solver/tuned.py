"""The default method: it sends a problem to the room that suits its structure."""

from ..model import exact
from ..model.numbers import Ints
from .gateways import gateway_method
from .instances import instance_method
from .search import Search


def solve(search: Search, previous: Ints | None = None) -> None:
    """Every service must have some demand. `previous` is a plan to start a gateway from."""
    problem = search.problem
    if exact.cannot_fit(problem):
        search.infeasible = True
        return
    if problem.separable:
        instance_method.solve(search)
    else:
        gateway_method.solve(search, previous)
