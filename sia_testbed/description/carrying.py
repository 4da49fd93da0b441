"""What a gateway needs in order to carry its services, whichever command is to steer it."""

from dataclasses import replace

from ..errors import BadInput, quoted
from .gateway import Gateway


def with_its_queues(
    gateway: Gateway, queues: str | None = None, *, steering: str = "flows", adapt: bool = False
) -> Gateway:
    """With the `queues` that were asked for. By default they are shared, but --adapt measures with
    queues of its own, and only those hold a subflow to its share."""
    if queues == "shared":
        _refuse_multipath(
            gateway,
            "with --queues shared nothing would hold its subflows to their shares; "
            "leave --queues out",
        )
    if steering == "hash":
        _refuse_multipath(
            gateway,
            "--steering hash would not keep each subflow on its link; leave --steering out",
        )
    needs_its_own = adapt or gateway.has_multipath
    return replace(gateway, queues=queues or ("service" if needs_its_own else "shared"))


def require_a_router_can(gateway: Gateway, asked: str) -> None:
    """`asked` is the command or option that wants a router's files."""
    _refuse_multipath(
        gateway,
        f"{asked} cannot steer subflows: a router places whole connections; "
        "leave multipath out, or run it with --gateway openflow",
    )


def _refuse_multipath(gateway: Gateway, cause_and_remedy: str) -> None:
    for service in gateway.services:
        if service.multipath:
            raise BadInput(f"service {quoted(service.name)} is multipath, and {cause_and_remedy}")
