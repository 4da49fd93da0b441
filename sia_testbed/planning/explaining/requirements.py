"""What a gateway asks for beyond capacity, and the same gateway without each of those."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ...description.gateway import Gateway
from ...errors import quoted

_OF_A_SERVICE: dict[str, Any] = {"max_rtt": None, "max_loss": None, "split": True}  # when not asked


@dataclass(frozen=True)
class Requirement:
    option: str
    name: str  # of the service, or for a quota of the link

    def __str__(self) -> str:
        return f"{'split=False' if self.option == 'split' else self.option} of {quoted(self.name)}"


def requirements(gateway: Gateway) -> list[Requirement]:
    return [
        Requirement(option, service.name)
        for service in gateway.services
        for option, unasked in _OF_A_SERVICE.items()
        if service.running and getattr(service, option) != unasked
    ] + [Requirement("quota", uplink.name) for uplink in gateway.uplinks if uplink.quota]


def without(gateway: Gateway, dropped: Iterable[Requirement]) -> Gateway:
    uplinks = {uplink.name: uplink for uplink in gateway.uplinks}
    services = {service.name: service for service in gateway.services}
    for requirement in dropped:
        option, name = requirement.option, requirement.name
        if option == "quota":
            uplinks[name] = replace(uplinks[name], quota=None)
        else:
            services[name] = replace(services[name], **{option: _OF_A_SERVICE[option]})
    return replace(gateway, uplinks=tuple(uplinks.values()), services=tuple(services.values()))
