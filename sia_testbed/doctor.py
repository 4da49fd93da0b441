"""What this machine can do, proven by doing it: a tiny solve on each engine, and some traffic."""

from dataclasses import replace
from fractions import Fraction

from . import experiment, processes
from .boundary import needs
from .boundary.messages import Job, Modules
from .boundary.needs import Need
from .boundary.sandbox import sandbox
from .description.gateway import Gateway, Service, Uplink
from .errors import NoAnswer
from .planning.planner import Planner
from .solver.solution import Options

_MODULES = {
    "netem": "delay comes from a userspace delay line instead",
    "openvswitch": "the slower userspace datapath is used instead",
}
_REINSTALL = {
    "highs": "reinstall it: pip install --force-reinstall highspy",
    "cbc": "reinstall Pyomo, and the package coinor-cbc",
}
_TRAFFIC_SECONDS = 1.5


def examine(*, multipath: bool = False) -> list[Need]:
    """Without `multipath`, a machine is ready though it lacks what only such services need."""
    found = needs.needs()
    engines = [_engine("HiGHS", "highs")]
    if processes.find("cbc"):
        engines.append(_engine("CBC", "cbc"))
    else:
        remedy = "HiGHS solves instead; sudo apt-get install coinor-cbc"
        engines.append(Need("CBC", False, remedy, required=False))
    if all(need.met for need in found):
        found += _kernel(multipath=multipath)
    found.append(replace(needs.for_multipath_programs(), required=multipath))
    if all(need.met for need in (*found, *engines) if need.required):
        found.append(_traffic(multipath=multipath))
    ryu = needs.ryu_manager()
    remedy = "only --controller ryu needs it; run scripts/setup-ryu"
    return [*found, *engines, Need("Ryu", bool(ryu), ryu or remedy, required=False)]


def _engine(name: str, solver: str) -> Need:
    """In a process of its own, since a broken library may crash whoever imports it."""
    try:
        processes.call(
            [*processes.python("sia_testbed.solver.engines.self_test"), solver], deadline=120
        )
    except NoAnswer as error:
        cause = str(error).strip().splitlines()[-1].strip()
        return Need(name, False, f"it cannot solve ({cause[-200:]}); {_REINSTALL[solver]}")
    return Need(name, True, "solved a small problem")


def _kernel(*, multipath: bool) -> list[Need]:
    try:
        with sandbox(Job("probe")) as box:
            modules = box.receive(60)[0]
    except NoAnswer as error:
        return [Need("shaping", False, str(error))]
    assert isinstance(modules, Modules)
    found = [Need("shaping", True, "HTB and nftables work")]
    for name, instead in _MODULES.items():
        usable = getattr(modules, name)
        found.append(Need(f"{name} module", usable, "usable" if usable else instead, False))
    why_not = modules.without_multipath
    return [*found, Need("Multipath TCP", not why_not, why_not or "usable", required=multipath)]


def _traffic(*, multipath: bool) -> Need:
    """A busy machine may miss the rates, and is ready all the same."""
    rate = Fraction(1, 5)
    link = Uplink("link", up=5 * rate, down=5 * rate, cost={}, delay=Fraction(1, 500))
    services = (
        Service("UDP", packet=250, up=rate, flows=1),
        Service("TCP", packet=250, down=rate, flows=1, protocol="tcp", multipath=multipath),
    )
    setup = experiment.Setup(Planner(Options(), "cheapest"), _TRAFFIC_SECONDS, tolerance=20)
    try:
        result = experiment.run(Gateway("doctor", (link,), services), setup)
    except NoAnswer as error:
        return Need("traffic", False, str(error))
    if all(row["agrees"] and row["received_bytes"] for row in result.receivers):
        tcp = "Multipath TCP" if multipath else "TCP"
        return Need("traffic", True, f"UDP and {tcp} crossed an emulated link")
    return Need("traffic", False, "; ".join(result.findings) or "no packet was received")
