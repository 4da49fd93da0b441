"""The baseline for start-up: two switches that connect to our controller, in the usual way.

benchmarks/emulation.py runs it in namespaces of its own.
"""

import os
from functools import partial
from pathlib import Path

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import LinearTopo

from sia_testbed import processes
from sia_testbed.emulation.openflow import ovs
from sia_testbed.emulation.supervisor import Supervisor, listening

if os.getpid() != 1:
    raise SystemExit("run this through benchmarks/emulation.py overhead")
for command in ("mount -t sysfs sysfs /sys", "mount -t tmpfs tmpfs /dev/shm", "ip link set lo up"):
    processes.call(command.split())
supervisor = Supervisor(Path("/dev/shm"))
controller = supervisor.start(
    "controller", [*processes.python("sia_testbed_controller.launch"), "none"]
)
ovs.start_daemons(supervisor, fresh_counters=False)
supervisor.wait(lambda: 6653 in listening("self", "tcp"), controller.name, "listen")
Mininet.inited = True  # leave the machine's sysctls alone
network = Mininet(
    LinearTopo(2),
    switch=partial(OVSSwitch, datapath="user"),
    controller=partial(RemoteController, port=6653),
    waitConnected=True,
)
network.start()
os._exit(0)
