"""What an emulation needs of the machine, and the remedy for each lack."""

import ctypes
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from .. import processes
from ..errors import NoAnswer

# The commands that are run, by the Debian package that has them.
PACKAGES = {
    "util-linux": ("unshare", "setpriv"),
    "mount": ("mount",),
    "iproute2": ("ip", "tc"),
    "net-tools": ("ifconfig",),
    "mininet": ("mnexec",),
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-dpctl"),
    "iperf": ("iperf",),
    "ethtool": ("ethtool",),
    "iputils-ping": ("ping",),
}
NFTABLES_LIBRARY = "libnftables.so.1"
_NAMESPACES = [
    "--net",
    "--mount",
    "--pid",
    "--ipc",
    "--uts",
    "--fork",
    "--mount-proc",
    "--kill-child",
]


@dataclass(frozen=True)
class Need:
    what: str
    met: bool
    detail: str  # the remedy, unless it is met
    required: bool = True


def unshare() -> list[str]:
    """The command that starts a program in namespaces of its own."""
    as_user = [] if os.geteuid() == 0 else ["--user", "--map-root-user"]
    return [processes.find("unshare") or "unshare", *as_user, *_NAMESPACES]


def needs() -> list[Need]:
    if sys.platform != "linux":
        return [Need("Linux", False, "emulation needs Linux; use the Vagrant VM in vagrant/")]
    found = []
    for package, tools in PACKAGES.items():
        missing = [tool for tool in tools if not processes.find(tool)]
        found.append(_package(package, missing[0] if missing else None))
    try:
        ctypes.CDLL(NFTABLES_LIBRARY)
        found.append(_package("nftables", None))
    except OSError:
        found.append(_package("nftables", NFTABLES_LIBRARY))
    return [*found, _namespaces(), _tun()]


def obstacles() -> list[str]:
    return [need.detail for need in needs() if not need.met]


def for_multipath_programs() -> Need:
    return _package("mptcpize", None if processes.find("mptcpize") else "mptcpize")


def _package(name: str, missing: str | None) -> Need:
    remedy = f"{missing} is not installed; run scripts/setup, or: sudo apt-get install {name}"
    return Need(name, not missing, remedy if missing else "installed")


def _namespaces() -> Need:
    try:
        processes.call([*unshare(), "mount", "-t", "sysfs", "sysfs", "/sys"])
    except NoAnswer:
        if os.geteuid() == 0:
            remedy = "root may not make namespaces here; start the container with --privileged"
        else:
            remedy = "this machine does not let users make namespaces; run the command with sudo"
        return Need("namespaces", False, remedy)
    return Need("namespaces", True, "as root" if os.geteuid() == 0 else "without root")


def _tun() -> Need:
    if os.access("/dev/net/tun", os.R_OK | os.W_OK):
        return Need("/dev/net/tun", True, "usable")
    if Path("/dev/net/tun").exists():
        remedy = "/dev/net/tun is closed to you; use sudo, or once: sudo chmod 666 /dev/net/tun"
    else:
        remedy = "/dev/net/tun is missing; run: sudo modprobe tun"
    return Need("/dev/net/tun", False, remedy)


def ryu_manager() -> str | None:
    """Ryu's command: from SIA_RYU_MANAGER, from scripts/setup-ryu, or on the PATH."""
    built = Path(__file__).parents[2] / ".venv-ryu" / "bin" / "ryu-manager"
    named = os.environ.get("SIA_RYU_MANAGER")
    found = (
        processes.find(named)
        if named
        else processes.find(str(built)) or processes.find("ryu-manager")
    )
    return found and os.path.abspath(found)
