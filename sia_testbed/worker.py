"""Process 1 of a run's namespaces."""

import atexit
import os
import resource
import select
import signal
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from .boundary.messages import Ending, Job, Left, Modules, News, Stop
from .emulation import kernel
from .emulation.openflow import ovs
from .emulation.openflow.controller_process import ControllerProcess
from .emulation.steering import Steering
from .emulation.supervisor import Supervisor
from .errors import NoAnswer, SiaError, explained
from .processes import call

# A tmpfs of the namespace's own hides the machine's, and vanishes with it.
_SCRATCH = Path("/dev/shm")
_OPEN_FILES = 16_384  # mnexec closes every possible descriptor, one by one


def main() -> None:
    connection = Connection(int(sys.argv[1]))
    os.set_inheritable(connection.fileno(), False)
    threading.Thread(target=_end_with, args=(connection,), daemon=True).start()
    try:
        connection.send(_work(connection.recv(), connection))
    except SiaError as error:
        connection.send(error)
    except KeyboardInterrupt:  # at the terminal of a shell that is still starting
        connection.send(Left())
    except Exception as error:
        connection.send(NoAnswer(explained(error)))
    os._exit(0)  # the kernel does the rest, and faster than Mininet would


def _end_with(connection: Connection) -> None:
    poller = select.poll()
    poller.register(connection.fileno(), select.POLLRDHUP)
    poller.poll()
    os._exit(0)


def _work(job: Job, connection: Connection) -> Ending:
    call(["mount", "-t", "sysfs", "sysfs", "/sys"])
    call(["mount", "-t", "tmpfs", "-o", "size=1g", "tmpfs", _SCRATCH])
    call(["ip", "link", "set", "lo", "up"])
    if job.gateway is None:
        from .emulation import multipath

        kernel.require_shaping()
        return Modules(kernel.has_netem(), kernel.has_datapath(), multipath.obstacle())
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, _OPEN_FILES), most))

    supervisor = Supervisor(_SCRATCH)
    linux = job.gateway.steered_by == "linux"
    controller = None if linux else ControllerProcess(job.controller, supervisor)
    ovs.start_daemons(supervisor, fresh_counters=job.gateway.has_programs)

    # Imported late, so that it overlaps the daemons' start.
    from .emulation.layout import mininet_topo
    from .emulation.linux.network import RoutedNetwork
    from .emulation.linux.router import Router
    from .emulation.network import Network
    from .emulation.nodes import Mininet
    from .measurement.session import Session

    datapath = kernel.choose_datapath(job.datapath, metered=job.gateway.has_meters)
    Mininet.inited = True  # its init raises the machine's sysctls
    mininet = Mininet(mininet_topo(job.gateway), controller=None)
    mininet.start()
    try:
        network = (RoutedNetwork if linux else Network)(
            job.gateway, mininet.nameToNode, datapath, supervisor
        )
    except NoAnswer:
        kernel.require_shaping()  # what the kernel lacks is the more useful news
        raise
    control: Steering[Any] = controller or Router(network, supervisor)

    def relay() -> None:
        """Pass the controller's news out to the planner, and new rules in."""
        if events := control.events():
            connection.send(News(tuple(events)))
        while connection.poll():
            if isinstance(message := connection.recv(), Stop):
                raise NoAnswer(message.cause)
            control.install(message.orders)
        supervisor.check()

    if job.task == "shell":
        control.start(connection.recv().orders)
        network.wiring.shared.started = time.monotonic()
        return _prompt(mininet, relay)
    session = Session(network, control, supervisor, job)
    control.start(connection.recv().orders)
    session.prolong(connection.recv().seconds)  # `Begin`, which the traffic must wait for
    return session.record(relay, connection.send)


def _prompt(mininet: Any, relay: Callable[[], None]) -> Left:
    from mininet.log import setLogLevel

    from .emulation.nodes import CLI

    def keep_relaying() -> None:
        try:
            while True:
                relay()
                time.sleep(0.02)
        except SiaError as error:
            print(f"\n{error}", file=sys.stderr, flush=True)
            failures.append(error)

    failures: list[SiaError] = []
    threading.Thread(target=keep_relaying, daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    setLogLevel("output")
    if sys.stdin.isatty():
        CLI(mininet)
    else:
        # Mininet would feed the later lines of a piped script to the command that is running.
        script = _SCRATCH / "script"
        script.write_bytes(sys.stdin.buffer.read())
        CLI(mininet, stdin=os.fdopen(os.pipe()[0]), script=str(script))
    atexit._run_exitfuncs()  # saves the prompt's history
    sys.stdout.flush()
    if failures:
        raise failures[0]
    return Left()


if __name__ == "__main__":
    main()
