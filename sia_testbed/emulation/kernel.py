"""What this kernel can do, found by trying."""

import contextlib
import fcntl
import os
import platform
import socket
import struct
import threading
from pathlib import Path

from ..errors import NoAnswer
from ..processes import call
from .nftables import Nftables

_TUNSETIFF = 0x400454CA  # from linux/if_tun.h
_TAP_WITHOUT_HEADER = 0x1002  # IFF_TAP | IFF_NO_PI: a read gives one bare frame
_NFTABLES_FEATURES = {
    "nftables on devices (CONFIG_NF_TABLES_NETDEV, Linux 5.15)": "ether type 0x88b5 drop",
    "nftables' fwd (CONFIG_NFT_FWD_NETDEV)": 'ether type 0x88b5 fwd to "lo"',
    "nftables' numgen (CONFIG_NFT_NUMGEN)": "numgen random mod 2 < 1 accept",
    "nftables' limit (CONFIG_NFT_LIMIT)": "limit rate over 1/second accept",
}


def has_netem() -> bool:
    """Tried on a tap of our own, which is gone when it is closed."""
    name = f"sia{os.getpid()}"
    tap = open_tap(name)
    try:
        return _works("tc", "qdisc", "add", "dev", name, "root", "netem", "delay", "1ms")
    finally:
        # Removing a device takes tens of milliseconds, which nobody need wait for.
        threading.Thread(target=os.close, args=(tap,)).start()


def open_tap(name: str) -> int:
    """The device lasts as long as its descriptor."""
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
    return tap


def require_shaping() -> None:
    """Try what every link needs, on the loopback of a namespace of our own."""
    if not _works("tc", "qdisc", "replace", "dev", "lo", "root", "htb"):
        raise _lacking("the HTB shaper (CONFIG_NET_SCH_HTB)")
    hook = 'type filter hook ingress device "lo" priority 0'
    for feature, rule in _NFTABLES_FEATURES.items():
        table = f"table netdev probe {{ flags owner; chain c {{ {hook}; {rule}; }}; }}"
        with contextlib.closing(Nftables()) as nftables:
            try:
                nftables.run(table)
            except NoAnswer:
                raise _lacking(feature) from None


def require_congestion(names: set[str]) -> None:
    for name in names:
        with socket.socket() as trial:
            try:
                trial.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, name.encode())
            except OSError:
                raise NoAnswer(
                    f'this kernel has no congestion="{name}"; try: sudo modprobe tcp_{name}'
                ) from None


def _lacking(feature: str) -> NoAnswer:
    kernel = "WSL2's kernel" if "microsoft" in platform.release().lower() else "this kernel"
    return NoAnswer(f"{kernel} lacks {feature}; use a stock kernel, or the Vagrant VM in vagrant/")


def has_datapath() -> bool:
    name = f"sia{os.getpid()}"
    return _works("ovs-dpctl", "add-dp", name) and _works("ovs-dpctl", "del-dp", name)


def is_true_root() -> bool:
    """And not only the root of a user namespace."""
    return Path("/proc/self/uid_map").read_text().split()[2] == "4294967295"


def choose_datapath(wanted: str, *, metered: bool) -> str:
    # The module refuses meters to the root of a user namespace.
    if wanted == "userspace" or (wanted == "auto" and metered and not is_true_root()):
        return "userspace"
    if has_datapath():
        return "kernel"
    if wanted == "kernel":
        raise NoAnswer("this kernel has no openvswitch module; use --datapath userspace")
    return "userspace"


def _works(*command: str) -> bool:
    try:
        call(command)
    except NoAnswer:
        return False
    return True
