"""What this kernel can do, found by trying."""

import fcntl
import os
import struct
import threading
from pathlib import Path

from ..errors import NoAnswer
from ..processes import call
from .nftables import Nftables

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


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
    call(["tc", "qdisc", "add", "dev", "lo", "root", "htb"])
    hook = 'type filter hook ingress device "lo" priority 0'
    chain = f'chain c {{ {hook}; ether type 0x88b5 fwd to "lo"; }}'
    Nftables().run(f"table netdev probe {{ flags owner; {chain}; }}")


def has_datapath() -> bool:
    name = f"sia{os.getpid()}"
    return _works("ovs-dpctl", "add-dp", name) and _works("ovs-dpctl", "del-dp", name)


def choose_datapath(wanted: str, *, metered: bool) -> str:
    # The module refuses meters to the root of a user namespace.
    true_root = Path("/proc/self/uid_map").read_text().split()[2] == "4294967295"
    if wanted == "userspace" or (wanted == "auto" and metered and not true_root):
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
