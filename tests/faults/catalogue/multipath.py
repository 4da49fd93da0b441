from tests.faults.catalogue.fault import SUBFLOWS, Fault

SLIVER, LEAVING = "multipath, sliver", "multipath, leaving"
SPLIT = tuple(kind for kind in SUBFLOWS if kind not in (SLIVER, LEAVING))  # to the end
GENERATED = tuple(kind for kind in SPLIT if "program" not in kind)
STATIC = tuple(kind for kind in SPLIT if "adapt" not in kind)
CEILING = "self._ceilings.kbit(share.service.number, self._link.lends)"
OPEN = 'self._hosts["up"].open(token, connection.first, source, port)'
FOLLOW = "        revived = live - self._live\n"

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
        SPLIT,
        "controller/multipath/paths.py",
        OPEN,
        "pass",
    ),
    Fault(
        "a subflow takes another's link",
        "steering",
        SPLIT,
        "controller/openflow/bridge.py",
        "_ONE_FLOW, match, [_output(port)])",
        "_ONE_FLOW, match, [_output(3 - port)])",
    ),
    Fault(
        "subflows have no ceiling",
        "steering",
        STATIC,
        "controller/queues/subflows.py",
        CEILING,
        "usual.most",
    ),
    Fault(
        "the subflows' ceilings are swapped",
        "steering",
        SPLIT,
        "controller/queues/subflows.py",
        CEILING,
        "max(3200 - share.kbit, 100)",
    ),
    Fault(
        "the subflows' ceilings are a tenth too low",
        "steering",
        STATIC,
        "controller/queues/subflows.py",
        CEILING,
        "share.kbit * 0.9",
    ),
    Fault(
        "a subflow is left on a dead link",
        "gateway",
        ("multipath, changes",),
        "controller/multipath/paths.py",
        FOLLOW,
        "        self.all = getattr(self, 'all', None) or self._table.kbit_of(service)\n"
        "        self._table.kbit_of = lambda service: self.all\n"
        "        live = live | self._live\n" + FOLLOW,
    ),
    Fault(
        "a link that returns gets no subflow",
        "steering",
        ("multipath, changes",),
        "controller/multipath/paths.py",
        OPEN,
        f"port == 1 or {OPEN}",
    ),
    Fault(
        "a link that returns gets only half a handshake",
        "steering",
        ("multipath, changes",),
        "controller/multipath/paths.py",
        "if until <= now and (",
        "if port != 1 and until <= now and (",
    ),
    Fault(
        "every further subflow is retired",
        "steering",
        SPLIT,
        "controller/multipath/paths.py",
        "            connection.keep_to(",
        "            joined = [key for key in connection._subflows if key != connection.first]\n"
        "            orders.retire += joined * (now % 0.2 < 0.03)\n"
        "            connection.keep_to(",
    ),
    Fault(
        "no subflow is retired",
        "steering",
        (LEAVING,),
        "controller/multipath/connection.py",
        "if subflow.state is State.SPENT:",
        "if False:",
    ),
]
