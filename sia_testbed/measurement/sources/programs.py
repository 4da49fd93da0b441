"""The user's own programs."""

import functools
import os
import re
from pathlib import Path

from ...boundary.recording import FailedProgram, log_name
from ...emulation.network import Network
from ...emulation.nodes import inside
from ...emulation.supervisor import Process, Supervisor, listening
from ...errors import quoted
from ...planning.rules.addresses import service_address

_SERVER_SECONDS = 15
_LOG_CHARACTERS = 100_000
_WRONG_FAMILY = re.compile(r"address family|AF_INET6", re.IGNORECASE)


class Programs:
    def __init__(self, network: Network, supervisor: Supervisor, duration: float) -> None:
        self._network, self._supervisor, self._duration = network, supervisor, duration
        # By service and role. A command runs anew each time that its service is started.
        self.started: dict[tuple[int, str], list[Process]] = {}

    def start_servers(self) -> None:
        for j, service in enumerate(self._network.gateway.services):
            if service.server:
                self.start(j, "server")

    def wait_for_servers(self) -> None:
        for (j, _), (server,) in self.started.items():
            ready = functools.partial(_serves_or_failed, server, self._network.server(j).pid)
            self._supervisor.wait(ready, server.name, "listen on any port", _SERVER_SECONDS)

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
        process = self._supervisor.start(
            f"the {role} of {quoted(service.name)}",
            inside(far if role == "server" else near, *words),
            watched=False,
            yielding=True,
            env=environment,
            cwd=self._network.gateway.folder,
        )
        self.started.setdefault((j, role), []).append(process)
        return process

    def failed(self) -> tuple[FailedProgram, ...]:
        return tuple(
            FailedProgram(j, role, code, process.output()[-_LOG_CHARACTERS:])
            for (j, role), runs in self.started.items()
            for process in runs
            if not process.dismissed and (code := process.popen.poll())
        )

    def logs(self) -> dict[str, str]:
        return {log_name(j, role): self._log(j, role) for j, role in self.started}

    def _log(self, j: int, role: str) -> str:
        return "".join(process.output() for process in self.started[j, role])[-_LOG_CHARACTERS:]

    def tried_ipv6(self) -> tuple[int, ...]:
        return tuple(sorted({j for j, role in self.started if self._tried_ipv6(j, role)}))

    def _tried_ipv6(self, j: int, role: str) -> bool:
        """Its host found no route to an IPv6 address, or its log complains of the family."""
        near = self._network.nodes[self._network.gateway.services[j].host]
        table = Path(
            f"/proc/{(near if role == 'command' else self._network.server(j)).pid}/net/snmp6"
        )
        routeless = table.exists() and re.search(r"Ip6OutNoRoutes\s+[1-9]", table.read_text())
        return bool(routeless or _WRONG_FAMILY.search(self._log(j, role)))


def _serves_or_failed(server: Process, host_pid: int) -> bool:
    ports = (listening(host_pid, protocol) for protocol in ("tcp", "udp", "raw"))
    return bool(server.popen.poll()) or any(ports)
