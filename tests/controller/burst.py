"""Bursts of Multipath TCP connections over loopback, while a `Host` reads no events.

Run it in a network namespace of its own. After each burst it prints a line of JSON, with the
subflows that the events tell of and those that there are. Arguments: the address family, and the
bytes of the events' buffer, or 0 for the controller's own.
"""

import json
import os
import socket
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

from sia_testbed_controller.multipath import host as hosts
from sia_testbed_controller.multipath import netlink
from sia_testbed_controller.multipath.host import Happened, Host

MPTCP, PORT, SECOND_ADDRESS = 262, 5001, "127.0.0.2"
CONNECTIONS = 200  # whose 800 events are more than a stock buffer's 554


class Loopback:
    def __init__(self, family):
        self.family = family
        self.server = "127.0.0.1" if family == socket.AF_INET else "::ffff:127.0.0.1"
        self.listener = socket.socket(family, proto=MPTCP)
        self.listener.bind((self.server, PORT))
        self.listener.listen()
        self.pairs = {}  # of sockets, by the client's port
        self.host, self.told = Host("net", "up"), Counter()
        self.clients, self.ready = {}, set()  # by token: its subflows, the first first

    def connect(self, count):
        for _ in range(count):
            client = socket.socket(self.family, proto=MPTCP)
            client.connect((self.server, PORT))
            server = self.listener.accept()[0]
            for sender, receiver in ((client, server), (server, client)):
                sender.send(b".")
                receiver.recv(1)
            self.pairs[client.getsockname()[1]] = client, server

    def disconnect(self, count):
        for port in list(self.pairs)[:count]:
            for end in self.pairs.pop(port):
                end.close()

    def read_until(self, joined):
        """The kernel ends handshakes and closes sockets in its own time."""
        deadline = time.monotonic() + 5
        while time.monotonic() < deadline:
            for event in self.host.events():
                self._note(*event)
            subflows = [key for each in self.clients.values() for key in each]
            found = {
                "first": sorted(k.source_port for k in subflows if k.source != SECOND_ADDRESS),
                "joined": sum(key.source == SECOND_ADDRESS for key in subflows),
                "ready": len(self.ready & self.clients.keys()),
            }
            real = {"first": sorted(self.pairs), "joined": joined, "ready": len(self.pairs)}
            if found == real:
                break
            time.sleep(0.01)
        print(json.dumps({"found": found, "real": real, "listings": self.told["listings"]}))

    def _note(self, what, token, subflow):
        if what is Happened.CREATED and subflow.destination_port == PORT:
            self.clients[token] = [subflow]
        elif what is Happened.ESTABLISHED:
            self.ready.add(token)
        elif what is Happened.CLOSED:
            self.clients.pop(token, None)
        elif what is Happened.SUBFLOW_OPENED and token in self.clients:
            self.clients[token].append(subflow)
        elif what is Happened.SUBFLOW_CLOSED and subflow in self.clients.get(token, ()):
            self.clients[token].remove(subflow)


def main(family, buffer):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    Path("/proc/sys/net/mptcp/pm_type").write_text("1")
    os.environ["SIA_HOSTS"] = "/proc/self/ns"
    netlink._EVENT_BYTES = buffer or netlink._EVENT_BYTES
    site, list_them = Loopback(family), hosts.open_subflows

    def counted(namespace):
        site.told["listings"] += 1
        return list_them(namespace)

    hosts.open_subflows = counted
    site.connect(CONNECTIONS)
    site.read_until(joined=0)
    for token, (first,) in site.clients.items():
        site.host.open(token, first, SECOND_ADDRESS, 1)
    site.read_until(joined=CONNECTIONS)
    for _, second in list(site.clients.values())[::2]:
        site.host.close(second)
    site.read_until(joined=CONNECTIONS // 2)
    site.disconnect(CONNECTIONS)
    site.connect(CONNECTIONS // 2)
    site.read_until(joined=0)


if __name__ == "__main__":
    main(socket.AddressFamily[sys.argv[1]], int(sys.argv[2]))
