"""Everything that this machine has or lacks, the optional things too."""

from dataclasses import asdict

from .. import processes
from ..errors import NoAnswer
from . import needs
from .messages import Job, Modules
from .needs import Need
from .sandbox import sandbox

_MODULES = {
    "netem": "delay comes from a userspace delay line instead",
    "openvswitch": "the slower userspace datapath is used instead",
}


def examine() -> list[Need]:
    found = needs.needs()
    if all(need.met for need in found):
        found += _kernel()
    optional = (
        ("CBC", processes.find("cbc"), "HiGHS solves instead; sudo apt-get install coinor-cbc"),
        ("Ryu", needs.ryu_manager(), "only --controller ryu needs it; run scripts/setup-ryu"),
    )
    return found + [
        Need(what, bool(path), path or remedy, False) for what, path, remedy in optional
    ]


def _kernel() -> list[Need]:
    try:
        with sandbox(Job("probe")) as box:
            modules = box.receive(60)[0]
    except NoAnswer as error:
        return [Need("shaping", False, f"{error}; use a stock kernel, or the Vagrant VM")]
    assert isinstance(modules, Modules)
    features = asdict(modules)
    return [Need("shaping", True, "HTB and nftables work")] + [
        Need(f"{name} module", features[name], "usable" if features[name] else instead, False)
        for name, instead in _MODULES.items()
    ]
