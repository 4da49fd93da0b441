from tests.faults.catalogue.fault import SUBFLOWS, Fault

GENERATED = tuple(kind for kind in SUBFLOWS if "program" not in kind)
STATIC = tuple(kind for kind in SUBFLOWS if "adapt" not in kind)
CEILING = "        most = share * (1 + _SUBFLOW_MARGIN) + _MARGIN_KBIT\n"

MULTIPATH = [
    Fault(
        "generated traffic is plain TCP",
        "steering",
        GENERATED,
        "sia_testbed/measurement/sources/sockets.py",
        "proto=IPPROTO_MPTCP if service.multipath else 0",
        "proto=0",
    ),
    Fault(
        "a program's server is plain TCP",
        "steering",
        ("multipath, program",),
        "sia_testbed/measurement/sources/programs.py",
        '["mptcpize", "run", *words]',
        'words if role == "server" else ["mptcpize", "run", *words]',
    ),
    Fault(
        "no second subflow is opened",
        "steering",
        SUBFLOWS,
        "controller/multipath/paths.py",
        "self._host.open(token, subflow, port)",
        "pass",
    ),
    Fault(
        "a subflow takes another's link",
        "steering",
        SUBFLOWS,
        "controller/openflow/bridge.py",
        "[_output(port)] if port in passing else []",
        "[_output(3 - port)] if port in passing else []",
    ),
    Fault(
        "subflows have no ceiling",
        "steering",
        STATIC,
        "controller/queues/shaper.py",
        CEILING,
        "        most = queue.most\n",
    ),
    Fault(
        "the subflows' ceilings are swapped",
        "steering",
        SUBFLOWS,
        "controller/queues/shaper.py",
        CEILING,
        "        most = max(3200 - share, 100)\n",
    ),
    Fault(
        "the subflows' ceilings are a tenth too low",
        "steering",
        STATIC,
        "controller/queues/shaper.py",
        CEILING,
        "        most = share * 0.9\n",
    ),
    Fault(
        "a subflow is left on a dead link",
        "gateway",
        ("multipath, changes",),
        "controller/multipath/subflows.py",
        '        """Each end acts once it knows, as its bridge does."""\n',
        "        self.most_live = max(len(live), getattr(self, 'most_live', 0))\n"
        "        if len(live) < self.most_live:\n"
        "            return\n",
    ),
    Fault(
        "a link that returns gets no subflow",
        "steering",
        ("multipath, changes",),
        "controller/multipath/paths.py",
        "self._host.open(token, subflow, port)",
        "port == 1 or self._host.open(token, subflow, port)",
    ),
]
