from tests.faults.catalogue.fault import Fault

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
