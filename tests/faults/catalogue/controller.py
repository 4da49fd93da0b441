from tests.faults.catalogue.fault import ADAPTING, BLACKHOLES, OPENFLOW, OUTAGES, Fault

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
    Fault(
        "a failover takes a barred link for a moment",
        "steering",
        ("barred",),
        "sia_testbed/planning/rules/rule_plan.py",
        "if service.allows(uplinks[port]) or",
        "if True or",
    ),
    Fault(
        "one flow of forty is dropped",
        "steering",
        ("cameras",),
        "controller/openflow/bridge.py",
        "        self.hold(rules)\n",
        "        self.hold(rules)\n"
        "        match = {'eth_type': IPV4, 'ip_proto': UDP, 'udp_dst': 10007}\n"
        "        self._rule(CLASSIFY, 9, match, [])\n",
    ),
    Fault(
        "two flows swap links ten times a second",
        "steering",
        ("steady", "programs", "cameras"),
        "controller/steering.py",
        "        # A round starts only",
        "        if now > getattr(self, 'swapped', 0) + 0.1:\n"
        "            self.swapped = now\n"
        "            for each in self.table.placements:\n"
        "                pair = list({f.port: f for f in each.flows.values() if f.port}.values())\n"
        "                for flow, port in zip(pair, [f.port for f in pair][::-1]):\n"
        "                    flow.port = port\n"
        "                    self.table._install(each, flow, now)\n"
        "        # A round starts only",
    ),
    Fault(
        "every packet is delivered twice",
        "steering",
        ("steady", "programs"),
        "controller/openflow/bridge.py",
        '{"eth_dst": mac}, [_output(port)])',
        '{"eth_dst": mac}, [_output(port)] * 2)',
    ),
]
