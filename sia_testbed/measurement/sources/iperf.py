"""Generated traffic, from iperf 2. It is told a service's rate and flows, and nothing of the plan.

iperf 2 has no control connection or UDP handshake that a lossy or failing link could break.
"""

import re

from ...description.gateway import IP_HEADERS, LEAST_SEGMENT, MTU, Service
from ...processes import call

_TIMESTAMP_OPTION = 12
# With 3 ms of slack, hundreds of threads wake together and the switch takes packets in batches.
# iperf makes up for a late wake, so its rate stays exact.
_LAX_TIMERS = ("sh", "-c", 'echo 3000000 2>/dev/null >/proc/self/timerslack_ns; exec "$@"', "sh")
# A flow's ends and number, and its bytes from its start. iperf 2.2 may split that span in two.
_TOTAL = re.compile(r"^[^,\n]*,((?:[^,\n]*,){4}[1-9]\d*),0\.0+[-,]\d+\.\d+,(\d+),", re.MULTILINE)
# Longer than any run. iperf counts it in 32 bits of microseconds, which wrap at 4,295 s.
_LISTENING_SECONDS = 4_200
_INTERVAL_SECONDS = 8  # of a TCP receiver's reports: after half of it, it looks at a silent flow
_SMALLEST_PACKET = {"udp": 16, "tcp": LEAST_SEGMENT}  # UDP must hold iperf's header


def suits(service: Service, direction: str) -> bool:
    """iperf starts all flows at once, and has crashed on datagrams that come in fragments."""
    fits = _SMALLEST_PACKET[service.protocol] <= service.packet <= MTU - IP_HEADERS["udp"]
    return fits and not service.sparse(direction)


def receiver(service: Service, address: str, first_port: int, *, stops: bool) -> list[object]:
    """`stops` if the script stops the service at some time."""
    # One port for each flow: flows that share a UDP port race each other in iperf's listener.
    last_port = first_port + service.flows - 1
    ports = f"{first_port}-{last_port}" if service.flows > 1 else first_port
    command: list[object] = [
        *_LAX_TIMERS,
        "iperf",
        "--server",
        "--bind",
        address,
        "--port",
        ports,
        "--reportstyle",
        "C",
    ]
    if service.protocol == "udp":
        return [*command, "--udp", "--len", max(service.packet, 1470), "--window", "1M"]
    # iperf drops a connection whose first bytes are shed or lost for 4 s, and then may crash or
    # hang. In compatibility mode it awaits no header, but listens only for its `--time`.
    if stops:
        # A service that is stopped needs that header all the same. Its sender leaves the answer
        # unread, and only so does the kernel reset the connections of a killed sender. It would
        # otherwise go on to send all that they have buffered.
        return command
    times = ["--time", _LISTENING_SECONDS, "--interval", _INTERVAL_SECONDS]
    return [*command, "--compatibility", *times]


def sender(
    service: Service, direction: str, source: str, target: str, first_port: int, seconds: float
) -> list[object]:
    command: list[object] = [
        *_LAX_TIMERS,
        "iperf",
        "--client",
        target,
        "--bind",
        source,
        "--port",
        first_port,
    ]
    command += ["--parallel", service.flows, "--time", f"{seconds:.2f}", "--reportstyle", "C"]
    command += ["--incr-dstport", "--no-connect-sync"] if service.flows > 1 else []
    bits = max(round(service.flow_rate(direction) * 10**6), 8)
    if service.protocol == "udp":
        return [*command, "--udp", "--bandwidth", bits, "--len", service.packet, "--no-udp-fin"]
    # The kernel paces TCP evenly, where iperf would spin, and flood the link after an outage.
    command += ["--fq-rate", bits, "--mss", service.packet + _TIMESTAMP_OPTION]
    return [*command, "--tcp-congestion", service.congestion]


def total_received(output: str) -> int | None:
    """Payload bytes, over the flows that a receiver has reported; None if it has reported none."""
    # A flow's last line from its start is its total, and any earlier one its first interval.
    totals = dict(_TOTAL.findall(output))
    return sum(map(int, totals.values())) if totals else None


def version() -> str:
    found = re.search(r"\d[\d.]+", call(["sh", "-c", "iperf --version 2>&1; true"]))
    return found[0] if found else "unknown"
