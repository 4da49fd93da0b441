from tests.faults.catalogue.fault import ADAPTING, EVERY, OUTAGES, REPLANNING, SHEDDING, Fault

PLANNER = [
    Fault(
        "it adapts to nothing at all",
        "gateway",
        ADAPTING,
        "sia_testbed/planning/live/live_planner.py",
        "        avoid, suspects = ",
        "        if self._estimates:\n"
        "            gateway = gateway.with_dead(u.name for u in gateway.uplinks)\n"
        "        avoid, suspects = ",
    ),
    Fault(
        "the dearer link is kept",
        "gateway",
        (*OUTAGES, *ADAPTING),
        "sia_testbed/planning/live/live_planner.py",
        "        usual = self.planner",
        "        if 2 * previous.allocation[1, 1].sum() > gateway.services[1].flows:\n"
        "            return previous\n"
        "        usual = self.planner",
    ),
    Fault(
        "the solver takes the dear link for the cheap one",
        "gateway",
        EVERY,
        "sia_testbed/planning/policies/optimum.py",
        "    problem = pairs.joined(gateway, problem)\n",
        "    problem = pairs.joined(gateway, problem)\n"
        "    swapped = problem.unit_cost[[1, 0, *range(2, len(gateway.uplinks))]]\n"
        "    problem = replace(problem, unit_cost=swapped)\n",
    ),
    Fault(
        "the top priority is shed first",
        "gateway",
        ("changes", "programs", "sparse", "linux"),
        "sia_testbed/planning/policies/optimum.py",
        "        solution = staged.shed(fined, worth, priority, before, options, serving, known)\n",
        "        solution = staged.shed(fined, worth, priority, before, options, serving, known)\n"
        "        solution.allocation[:, priority.argmax()] = 0\n",
    ),
    Fault(
        "one flow more is shed than need be",
        "gateway",
        SHEDDING,
        "sia_testbed/planning/policies/optimum.py",
        "        solution = staged.shed(fined, worth, priority, before, options, serving, known)\n",
        "        solution = staged.shed(fined, worth, priority, before, options, serving, known)\n"
        "        solution.allocation[1, 1, 0] -= solution.allocation[1, 1, 0] > 0\n",
    ),
    Fault(
        "a new plan twice as late as its deadline",
        "gateway",
        REPLANNING,
        "sia_testbed/planning/live/live_planner.py",
        "        self.decisions.append(",
        "        time.sleep(3)\n        self.decisions.append(",
    ),
    Fault(
        "what does not fit is shed from a link that is only late",
        "gateway",
        ("jumps",),
        "sia_testbed/planning/live/live_planner.py",
        "last.plan) if suspects else",
        "last.plan) if False else",
    ),
    Fault(
        "the model ignores `links`",
        "steering",
        ("barred",),
        "sia_testbed/description/gateway.py",
        "return self.links is None or uplink.name in self.links",
        "return True",
    ),
    Fault(
        "the model ignores `split`",
        "steering",
        ("unsplit",),
        "sia_testbed/model/network.py",
        "not service.split",
        "False",
    ),
    Fault(
        "the model ignores `quota`",
        "limits",
        ("adapt, quota",),
        "sia_testbed/model/network.py",
        "probes.quota_left(uplink).rate if",
        "100 * probes.quota_left(uplink).rate if",
    ),
    Fault(
        "new plans forget the quotas",
        "gateway",
        ("adapt, quota",),
        "sia_testbed/planning/live/live_planner.py",
        "        usual = self.planner",
        "        uplinks = tuple(replace(u, quota=None) for u in gateway.uplinks)\n"
        "        gateway = replace(gateway, uplinks=uplinks)\n"
        "        usual = self.planner",
    ),
    Fault(
        "two TCP flows of five are shed beside an idle link",
        "gateway",
        ("adapt, tcp",),
        "sia_testbed/planning/live/live_planner.py",
        "        usual = self.planner",
        "        few = replace(gateway.services[-1], flows=3, up=gateway.services[-1].up * 3 / 5)\n"
        "        gateway = replace(gateway, services=(*gateway.services[:-1], few))\n"
        "        usual = self.planner",
    ),
]
