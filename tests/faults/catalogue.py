"""Faults to put into a copy of the code, each with the check that must fail for it."""

import os
import shutil
from dataclasses import dataclass

from tests.faults.runs import RUNS
from tests.helpers import ROOT

SHAPED = ("queues", "queues, linux", "queues, overloaded", "quota")
EVERY = tuple(kind for kind in RUNS if kind not in (*SHAPED, "jumps", "one way", "bursts"))
OPENFLOW = tuple(kind for kind in EVERY if kind != "linux")
ADAPTING = ("adapt", "adapt, traces")
STATIC = tuple(kind for kind in EVERY if "adapt" not in kind)
REPLANNING = ("changes", "programs", "lossy tcp", "sparse")
OUTAGES = (*REPLANNING, "adapt, changes")
BLACKHOLES = tuple(kind for kind in (*OUTAGES, "one way") if kind != "sparse")
SHEDDING = ("changes", "programs", "sparse", "linux")


@dataclass(frozen=True)
class Fault:
    name: str
    check: str
    runs: tuple[str, ...]
    file: str
    sound: str  # text that stands once in the file
    broken: str

    @property
    def part(self):
        parts = {"planning": "planner", "export": "exported router", "emulation": "links"}
        return parts.get(self.file.split("/")[1], "controller")

    def inject(self, folder):
        """Copies the code into a folder with this fault; returns the environment that runs it."""
        text = (ROOT / self.file).read_text()
        assert text.count(self.sound) == 1, f"{self.file} has changed under {self.name!r}"
        for package in ("sia_testbed", "controller"):
            shutil.copytree(ROOT / package, folder / package)
        (folder / self.file).write_text(text.replace(self.sound, self.broken))
        (folder / "controller").rename(folder / "sia_testbed_controller")
        return {**os.environ, "PYTHONPATH": str(folder)}


CONTROLLER = [
    Fault(
        "the top priority is dropped",
        "steering",
        (*OPENFLOW, "queues", "jumps", "bursts"),
        "controller/openflow/bridge.py",
        "        self.hold(rules)\n",
        "        self.hold(rules)\n"
        "        self._rule(CLASSIFY, 9, self._to(rules.services[0].address), [])\n",
    ),
    Fault(
        "the top priority is dropped past the link",
        "steering",
        OPENFLOW,
        "controller/openflow/bridge.py",
        "        self.hold(rules)\n",
        "        self.hold(rules)\n"
        "        own = {'eth_type': IPV4, 'ipv4_dst': rules.services[0].address}\n"
        "        self._rule(DELIVER, 9, own, [])\n",
    ),
    Fault(
        "one flow is misplaced",
        "steering",
        OPENFLOW,
        "controller/placement/placement.py",
        "        return rescued(planned, self.service, self.usable)",
        "        if self.service.number == 2 and planned.get(1):\n"
        "            planned = {**planned, 1: planned[1] - 1, 2: planned.get(2, 0) + 1}\n"
        "        planned = {port: n for port, n in planned.items() if n}\n"
        "        return rescued(planned, self.service, self.usable)",
    ),
    Fault(
        "a service is dropped for a second, once",
        "steering",
        tuple(kind for kind in OPENFLOW if kind != "sparse"),
        "controller/steering.py",
        "        # A round starts only",
        "        self.born = getattr(self, 'born', now)\n"
        "        if now > self.born + 0.9:\n"
        "            self.born, up = float('inf'), self.bridges['up']\n"
        "            up._rule(1, 9, up._to(self.rules.services[0].address), [], hard_timeout=1)\n"
        "        # A round starts only",
    ),
    Fault(
        "new plans are confirmed, but not followed",
        "steering",
        ("changes", "programs", "sparse", *ADAPTING),
        "controller/steering.py",
        "        self.rules = rules\n        self._probing",
        "        object.__setattr__(self.rules, 'serial', rules.serial)\n        self._probing",
    ),
    Fault(
        "TCP's meters pass half its rate",
        "steering",
        ("programs",),
        "controller/openflow/bridge.py",
        "            kbit = limit.ports.get(port, limit.kbit)\n",
        "            kbit = limit.ports.get(port, limit.kbit) // (1 + (service.number == 3)) + 1\n",
    ),
    Fault(
        "no failover",
        "gateway",
        OUTAGES,
        "controller/links/health.py",
        "        before = self.state\n",
        "        before, silent, self.carrier = self.state, False, True\n",
    ),
    Fault(
        "failover twice as late as its deadline",
        "gateway",
        BLACKHOLES,
        "controller/links/patience.py",
        "_MISSED_PROBES = 4",
        "_MISSED_PROBES = 28",
    ),
    Fault(
        "a link is never taken back",
        "gateway",
        OUTAGES,
        "controller/links/health.py",
        "self._trusted_at <= until",
        "False",
    ),
    Fault(
        "a return twice as late as its deadline",
        "gateway",
        ("changes", "programs", "lossy tcp"),
        "controller/links/health.py",
        "_HOLD_SECONDS = 0.4",
        "_HOLD_SECONDS = 3.5",
    ),
    Fault(
        "a false alarm",
        "gateway",
        (*OPENFLOW, "bursts"),
        "controller/links/probing.py",
        "        changed = [p for p, health",
        "        self.born = getattr(self, 'born', now)\n"
        "        silent |= {1} if 0.9 < now - self.born < 1.3 else set()\n"
        "        changed = [p for p, health",
    ),
    Fault(
        "the far end's word is ignored",
        "gateway",
        ("one way",),
        "controller/links/probing.py",
        "silent = self._silent | self._their_silent",
        "silent = self._silent",
    ),
    Fault(
        "a link that was only late is held out",
        "gateway",
        ("jumps",),
        "controller/links/health.py",
        "        if self._failed:\n",
        "        if True:\n",
    ),
    Fault(
        "probes ignore their limits",
        "gateway",
        ("quota", "sparse"),
        "controller/links/outbound.py",
        "        if now < self._due:\n",
        "        if False:\n",
    ),
    Fault(
        "it never estimates",
        "gateway",
        ADAPTING,
        "controller/links/probing.py",
        '                self._report("estimate", link=self._names[port], **news)',
        "                pass",
    ),
    Fault(
        "an estimate never rises again",
        "gateway",
        ADAPTING,
        "controller/links/estimating/capacity.py",
        "        if kbit != self.kbit:\n",
        "        if kbit < self.kbit:\n",
    ),
    Fault(
        "its shaper is a fifth too fast",
        "steering",
        ("queues", "queues, overloaded"),
        "controller/queues/shaper.py",
        "self._pace or Pace(usual)",
        "self._pace or Pace(usual * 1.2)",
    ),
    Fault(
        "its shaper is a tenth too slow",
        "steering",
        ("queues", "queues, overloaded"),
        "controller/queues/shaper.py",
        "self._pace or Pace(usual)",
        "self._pace or Pace(usual * 0.9)",
    ),
    Fault(
        "nothing is lent",
        "steering",
        ("queues",),
        "controller/queues/shaper.py",
        "most=kbit if math.isinf(link.lends) else most,",
        "most=share * 1.05,",
    ),
    Fault(
        "a link with a quota is lent",
        "steering",
        ("quota",),
        "controller/queues/shaper.py",
        "most=kbit if math.isinf(link.lends) else most,",
        "most=kbit,",
    ),
    Fault(
        "the lowest priority is served first",
        "steering",
        ("queues, overloaded",),
        "controller/queues/shaper.py",
        "key=rank, reverse=True",
        "key=rank",
    ),
    Fault(
        "all services share one of its queues",
        "steering",
        ("queues", "queues, overloaded"),
        "controller/queues/shaper.py",
        "            if queue.match:",
        "            if queue.number == 2:",
    ),
]

PLANNER = [
    Fault(
        "it adapts to nothing at all",
        "gateway",
        ADAPTING,
        "sia_testbed/planning/live.py",
        "        avoid, suspects = ",
        "        if self._estimates:\n"
        "            gateway = gateway.with_dead(u.name for u in gateway.uplinks)\n"
        "        avoid, suspects = ",
    ),
    Fault(
        "the dearer link is kept",
        "gateway",
        (*OUTAGES, *ADAPTING),
        "sia_testbed/planning/live.py",
        "        usual = self.planner",
        "        if 2 * previous.allocation[1, 1].sum() > gateway.services[1].flows:\n"
        "            return previous\n"
        "        usual = self.planner",
    ),
    Fault(
        "the solver takes the dear link for the cheap one",
        "gateway",
        EVERY,
        "sia_testbed/planning/optimum.py",
        "    problem = pairs.joined(gateway, problem)\n",
        "    problem = pairs.joined(gateway, problem)\n"
        "    swapped = problem.unit_cost[[1, 0, *range(2, len(gateway.uplinks))]]\n"
        "    problem = replace(problem, unit_cost=swapped)\n",
    ),
    Fault(
        "the top priority is shed first",
        "gateway",
        ("changes", "programs", "sparse", "linux"),
        "sia_testbed/planning/optimum.py",
        "        solution = staged.shed(fined, worth, priority, before, options, clock)\n",
        "        solution = staged.shed(fined, worth, priority, before, options, clock)\n"
        "        solution.allocation[:, priority.argmax()] = 0\n",
    ),
    Fault(
        "one flow more is shed than need be",
        "gateway",
        SHEDDING,
        "sia_testbed/planning/optimum.py",
        "        solution = staged.shed(fined, worth, priority, before, options, clock)\n",
        "        solution = staged.shed(fined, worth, priority, before, options, clock)\n"
        "        solution.allocation[1, 1, 0] -= solution.allocation[1, 1, 0] > 0\n",
    ),
    Fault(
        "a new plan twice as late as its deadline",
        "gateway",
        REPLANNING,
        "sia_testbed/planning/live.py",
        "        self.decisions.append(",
        "        time.sleep(3)\n        self.decisions.append(",
    ),
    Fault(
        "what does not fit is shed from a link that is only late",
        "gateway",
        ("jumps",),
        "sia_testbed/planning/live.py",
        "last.plan) if suspects else",
        "last.plan) if False else",
    ),
]

ROUTER = [
    Fault(
        "one slot is misplaced",
        "steering",
        ("linux",),
        "sia_testbed/export/nftables.py",
        "        found.append(slots)\n",
        "        if j == 1 and not dead:\n"
        "            slots[slots.index(1)] = 2\n"
        "        found.append(slots)\n",
    ),
    Fault(
        "the router drops the top priority",
        "steering",
        ("linux",),
        "sia_testbed/export/templates/ruleset.nft",
        "        iifname @uplinks accept\n",
        "        iifname @uplinks accept\n        {{ services[0].match }} drop\n",
    ),
    Fault(
        "the router drops a tenth of what comes in",
        "steering",
        ("linux",),
        "sia_testbed/export/templates/ruleset.nft",
        "        iifname @uplinks accept\n",
        "        iifname @uplinks ip length > 500 numgen inc mod 10 0 drop\n"
        "        iifname @uplinks accept\n",
    ),
    Fault(
        "the watcher ignores lost pings",
        "gateway",
        ("linux",),
        "sia_testbed/export/templates/gateway.sh",
        "        fault='probes lost'",
        "        fault=",
    ),
    Fault(
        "the watcher is twice as late as its deadline",
        "gateway",
        ("linux",),
        "sia_testbed/export/nftables.py",
        "{patience} {retry",
        "4 {retry",
    ),
    Fault(
        "the watcher never takes a link back",
        "gateway",
        ("linux",),
        "sia_testbed/export/templates/gateway.sh",
        "-lt $((hold / 2))",
        "-lt 9999",
    ),
    Fault(
        "the router's shaper is a fifth too fast",
        "steering",
        ("queues, linux",),
        "sia_testbed/export/queues.py",
        "round(mbit * 10**6)",
        "round(mbit * 1.2e6)",
    ),
    Fault(
        "the router queues all services as one",
        "steering",
        ("queues, linux",),
        "sia_testbed/export/templates/ruleset.nft",
        "        jump queue_of\n",
        "",
    ),
]

LINKS = [
    Fault(
        "the shaper gives three quarters of its rate",
        "links",
        tuple(kind for kind in STATIC if kind != "traces"),
        "sia_testbed/emulation/links/shaping.py",
        "uplink.derate * 10**6",
        "uplink.derate * 750_000",
    ),
    Fault(
        "the pacer gives three quarters of its trace",
        "links",
        ("traces", "adapt, traces"),
        "sia_testbed/emulation/links/pacer.py",
        "profile.carried(since)) * 125_000",
        "profile.carried(since)) * 93_750",
    ),
    Fault(
        "the pacer ignores its trace",
        "links",
        ("traces", "adapt, traces"),
        "sia_testbed/emulation/links/pacer.py",
        "(profile.carried(now) - profile.carried(since))",
        "(now - since) * max(profile.rates)",
    ),
    Fault(
        "a link drops the top priority, uncounted",
        "links",
        EVERY,
        "sia_testbed/emulation/links/ruleset.py",
        'hooked[wire.last] = [f"jump',
        'hooked[wire.last] = ["ip daddr 10.200.0.1 drop", f"jump',
    ),
    Fault(
        "a link loses 12% more than it declares",
        "links",
        tuple(kind for kind in EVERY if kind != "sparse"),
        "sia_testbed/emulation/links/ruleset.py",
        "    odds = max(round(uplink.loss * 10**9), 1)\n",
        "    odds = round((uplink.loss + 0.12) * 10**9)\n"
        '    return [f"meta protocol ip numgen random mod {10**9} < {odds} goto drop_loss"]\n',
    ),
    Fault(
        "the delay is three times what is declared",
        "links",
        tuple(kind for kind in EVERY if kind != "sparse"),
        "sia_testbed/emulation/links/wiring.py",
        '        uplink = self._link(wire)\n        self.shared[wire.number, "delay"]',
        "        uplink = self._link(wire)\n"
        "        uplink = type(uplink)(**{**vars(uplink), 'delay': 3 * uplink.delay})\n"
        '        self.shared[wire.number, "delay"]',
    ),
    Fault(
        "a link stays dead after its return",
        "links",
        ("changes", "programs", "lossy tcp", "adapt, changes", "linux"),
        "sia_testbed/emulation/links/wiring.py",
        "if (old.state, old.loss) != (new.state, new.loss):",
        'if new.state != "up":',
    ),
    Fault(
        "a fault in one direction hits both",
        "links",
        ("one way",),
        "sia_testbed/emulation/links/wiring.py",
        "self.gateway.uplinks[wire.index].going(wire.direction)",
        "self.gateway.uplinks[wire.index]",
    ),
    Fault(
        "bursts lose eight times what is declared",
        "links",
        ("bursts",),
        "sia_testbed/emulation/links/bursts.py",
        'shared[number, "loss"]',
        '8 * shared[number, "loss"]',
    ),
]

FAULTS = {fault.name: fault for fault in (*CONTROLLER, *PLANNER, *ROUTER, *LINKS)}
