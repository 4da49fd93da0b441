"""The user's own programs."""

import os
import re
from pathlib import Path

from ...boundary.recording import log_name
from ...emulation.network import Network
from ...emulation.nodes import inside
from ...emulation.supervisor import Process, Supervisor, listening
from ...errors import NO_IPV6, quoted
from ...planning.rules.addresses import service_address

_SERVER_SECONDS = 15
_LOG_CHARACTERS = 100_000
_WRONG_FAMILY = re.compile(r"address family|AF_INET6", re.IGNORECASE)


class Programs:
    def __init__(self, network: Network, supervisor: Supervisor, duration: float) -> None:
        self._network, self._supervisor, self._duration = network, supervisor, duration
        self.started: dict[tuple[int, str], Process] = {}  # by service and role

    def start_servers(self) -> None:
        for j, service in enumerate(self._network.gateway.services):
            if service.server:
                self.start(j, "server")

    def wait_for_servers(self) -> None:
        for (j, _), process in self.started.items():

            def serving(pid: int = self._network.server(j).pid) -> set[int]:
                return listening(pid, "tcp") or listening(pid, "udp") or listening(pid, "raw")

            self._supervisor.wait(serving, process.name, "listen on any port", _SERVER_SECONDS)

    def start(self, j: int, role: str) -> Process:
        service = self._network.gateway.services[j]
        near, far = self._network.nodes[service.host], self._network.server(j)
        scratch = self._supervisor.folder / f"service{j + 1}"
        scratch.mkdir(exist_ok=True)
        facts = {
            "server": service_address(j),
            "client": near.IP(),
            "duration": f"{self._duration:g}",
            "scratch": str(scratch),
        }
        words = list(getattr(service, role))
        for key, value in facts.items():
            words = [word.replace(f"{{{key}}}", value) for word in words]
        if service.multipath:
            words = ["mptcpize", "run", *words]
        # A proxy of the machine's cannot be reached from here.
        environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        environment |= {f"SIA_{key.upper()}": value for key, value in facts.items()}
        process = self.started[j, role] = self._supervisor.start(
            f"the {role} of {quoted(service.name)}",
            inside(far if role == "server" else near, *words),
            may_finish=True,
            yielding=True,
            env=environment,
            cwd=self._network.gateway.folder,
        )
        process.hint = lambda: f"It may have tried IPv6: {NO_IPV6}" * self._tried_ipv6(j, role)
        return process

    def logs(self) -> dict[str, str]:
        return {
            log_name(j, role): process.output()[-_LOG_CHARACTERS:]
            for (j, role), process in self.started.items()
        }

    def tried_ipv6(self) -> tuple[int, ...]:
        return tuple(sorted({j for j, role in self.started if self._tried_ipv6(j, role)}))

    def _tried_ipv6(self, j: int, role: str) -> bool:
        """Its host found no route to an IPv6 address, or its log complains of the family."""
        near = self._network.nodes[self._network.gateway.services[j].host]
        table = Path(
            f"/proc/{(near if role == 'command' else self._network.server(j)).pid}/net/snmp6"
        )
        routeless = table.exists() and re.search(r"Ip6OutNoRoutes\s+[1-9]", table.read_text())
        return bool(routeless or _WRONG_FAMILY.search(self.started[j, role].output()))
