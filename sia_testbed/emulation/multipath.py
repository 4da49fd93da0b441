"""Readies the hosts of multipath services, whose subflows the controller opens and closes."""

import functools
import platform
import re
from pathlib import Path
from typing import Any

from ..description.gateway import DIRECTIONS, Gateway, Service
from ..errors import NoAnswer
from ..model import windows
from ..planning.rules.addresses import host_namespace
from . import kernel
from .layout import server_host
from .nodes import in_network_of

IPPROTO_MPTCP = 262

_SYSCTLS = Path("/proc/sys/net/mptcp")  # those of the namespace in which a thread opens them
_SENDING, _RECEIVING = Path("/proc/sys/net/ipv4/tcp_wmem"), Path("/proc/sys/net/ipv4/tcp_rmem")
_UNSENT = Path("/proc/sys/net/ipv4/tcp_notsent_lowat")
_MOST_UNSENT_BYTES = 4096  # of a program's: the kernel hands a subflow all that waits, at once
_PATH_MANAGER = "pm_type"  # since Linux 5.19
_SETTINGS = {
    "enabled": 1,
    _PATH_MANAGER: 1,  # in userspace: the kernel's own would give all of a host's services one set
    # Since Linux 6.12 a few lost SYNs pass for a firewall, and turn Multipath TCP off for an hour.
    "blackhole_timeout": 0,
    "syn_retrans_before_tcp_fallback": 128,
}
_WITHOUT_ROOT_SINCE = (6, 2)  # before it, only the machine's own root may manage paths
_PIECE_BY_PIECE_SINCE = (6, 6)  # before it, the scheduler stays with a subflow for a whole turn
_BUFFERS_ADD_UP_SINCE = (6, 7)  # before it, a connection may hold no more than one subflow
_TURN_BYTES = 65_536
_REMEDY = "use a stock kernel, or the Vagrant VM in vagrant/"


def obstacle() -> str | None:
    """What keeps this kernel from carrying a multipath service, and the remedy."""
    if not _SYSCTLS.exists():
        return f"this kernel lacks Multipath TCP (CONFIG_MPTCP); {_REMEDY}"
    if not (_SYSCTLS / _PATH_MANAGER).exists():
        return f"this kernel's Multipath TCP takes no path manager (Linux 5.19); {_REMEDY}"
    if _version() < _WITHOUT_ROOT_SINCE and not kernel.is_true_root():
        return "before Linux 6.2 only root may steer Multipath TCP; run the command with sudo"
    return None


@functools.cache
def turn_bytes() -> int:
    """The least that this kernel gives one subflow before it looks at the others again."""
    return _TURN_BYTES if _version() < _PIECE_BY_PIECE_SINCE else 0


def _version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", platform.release())[:2]))


def prepare(gateway: Gateway, nodes: dict[str, Any], folder: Path) -> None:
    """The controller finds the hosts' namespaces in `folder`."""
    if why := obstacle():
        raise NoAnswer(why)
    for j, service in enumerate(gateway.services):
        if not service.multipath:
            continue
        hosts = service.host, server_host(gateway, j)
        for direction, name in zip(DIRECTIONS, hosts, strict=True):
            (folder / host_namespace(j, direction)).symlink_to(f"/proc/{nodes[name].pid}/ns/net")
            with in_network_of(nodes[name]):
                _set_up_host(gateway, service, direction)


def _set_up_host(gateway: Gateway, service: Service, direction: str) -> None:
    """`direction` is that in which it sends."""
    for setting, value in _SETTINGS.items():
        if (_SYSCTLS / setting).exists():
            (_SYSCTLS / setting).write_text(str(value))
    if service.command:
        _UNSENT.write_text(str(_MOST_UNSENT_BYTES))
    # The kernel tunes its buffers to each subflow's own round trip, and too late. A receiver that
    # runs out of room drops what it has, and gets that again one segment at a time.
    _widen(_RECEIVING, windows.connection_bytes(gateway, service))
    if service.rate(direction):
        _size_the_send_buffers(gateway, service, direction)


def _size_the_send_buffers(gateway: Gateway, service: Service, direction: str) -> None:
    """A connection's buffer is the setting's least value plus its subflows' own, each of which
    grows from the first value to the most. So the least may well be the largest."""
    least, first, _ = map(int, _SENDING.read_text().split())
    whole = windows.connection_bytes(gateway, service)
    each = windows.subflow_bytes(gateway, service, direction)
    if each and _version() >= _BUFFERS_ADD_UP_SINCE:
        # A program gets no more than its subflows': that keeps many connections in check. And the
        # kernel adds room only for a sender that waits for it, which our own never does.
        if not service.command:
            least, first = max(least, whole), max(first, each)
        _SENDING.write_text(f"{least} {first} {max(each, first)}")
    elif not service.command:
        _widen(_SENDING, whole)


def _widen(setting: Path, size: int) -> None:
    least, first, most = map(int, setting.read_text().split())
    setting.write_text(f"{least} {max(first, size)} {max(most, size)}")
