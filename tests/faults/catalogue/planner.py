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
]
