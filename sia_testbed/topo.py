"""`GatewayTopo`: the Mininet topology that users subclass."""

from functools import cached_property
from typing import Any

from .description.topo import DescribingTopo, describe


class GatewayTopo(DescribingTopo):
    """A gateway: override `build` and add uplinks, services and changes.

    Hosts and switches added in the ordinary way go behind the gateway, whose own switch is
    `self.gateway`. The options are listed in docs/topologies.md.
    """

    _built = False

    def __init__(self, *args: Any, **params: Any) -> None:
        super().__init__(*args, **params)
        self._built = True

    # Once built, Mininet is shown the whole network, with the classes that start the plan.

    def nodes(self, sort: bool = True) -> list[str]:
        return self._shown.nodes(sort)

    def isSwitch(self, n: str) -> bool:
        return self._shown.isSwitch(n)

    def nodeInfo(self, name: str) -> dict[str, Any]:
        return self._shown.nodeInfo(name)

    def iterLinks(self, withKeys: bool = False, withInfo: bool = False) -> Any:
        return self._shown.iterLinks(withKeys, withInfo)

    @property
    def _shown(self) -> Any:
        building = not self._built or not self._draft.services
        return super() if building else self._whole

    @cached_property
    def _whole(self) -> Any:
        from .plugin import topo_for_mn

        return topo_for_mn(describe(self))
