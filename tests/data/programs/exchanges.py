"""Programs for the tests: exchanges.py ROLE [NUMBER...]. Each sender stops within a minute."""

import os
import socket
import sys
import threading
import time

SERVER = os.environ["SIA_SERVER"], 9000
RAW = 253  # an IP protocol for experiments


def udp():
    return socket.socket(type=socket.SOCK_DGRAM)


def paced(per_second):
    start = time.monotonic()
    for n in range(int(60 * per_second)):
        time.sleep(max(start + n / per_second - time.monotonic(), 0))
        yield n


def sink(reply=0):
    with udp() as own:
        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 21)
        own.bind(SERVER)
        while True:
            sender = own.recvfrom(65_536)[1]
            if reply:
                own.sendto(bytes(reply), sender)


def datagrams(per_second, size, flows):
    own = [udp() for _ in range(flows)]
    for n in paced(per_second):
        own[n % flows].sendto(bytes(size), SERVER)


def bursts(packets, size):
    """Everything at once, each second."""
    own = udp()
    for _ in paced(1):
        for _ in range(packets):
            own.sendto(bytes(size), SERVER)


def questions(per_second):
    waiting = []
    for _ in paced(per_second):
        waiting.append(udp())
        waiting[-1].sendto(bytes(100), SERVER)
        if len(waiting) > per_second // 2:
            with waiting.pop(0) as oldest:
                oldest.setblocking(False)
                try:
                    oldest.recv(200)
                except BlockingIOError:
                    print("unanswered", flush=True)


def web(size):
    def answer(connection):
        with connection:
            connection.recv(999)
            connection.sendall(bytes(size))

    with socket.create_server(SERVER, backlog=500) as listener:
        while True:
            threading.Thread(target=answer, args=(listener.accept()[0],)).start()


def requests(per_second):
    def fetch():
        start = time.monotonic()
        with socket.create_connection(SERVER) as connection:
            connection.sendall(bytes(150))
            while connection.recv(65_536):
                pass
        # In one write, or two threads' figures could run together.
        print(f"{time.monotonic() - start:.3f}\n", end="", flush=True)

    for _ in paced(per_second):
        threading.Thread(target=fetch).start()


def download():
    """As fast as it can."""
    end = time.monotonic() + 60
    with socket.create_connection(SERVER) as connection:
        connection.sendall(bytes(150))
        while connection.recv(65_536) and time.monotonic() < end:
            pass


def raw_sink():
    with socket.socket(type=socket.SOCK_RAW, proto=RAW) as own:
        while True:
            own.recv(2000)


def raw(per_second, size):
    own = socket.socket(type=socket.SOCK_RAW, proto=RAW)
    for _ in paced(per_second):
        own.sendto(bytes(size), SERVER)


def ipv6(status):
    socket.socket(socket.AF_INET6).connect_ex(("2001:db8::1", 80))
    sys.exit(status)


globals()[sys.argv[1]](*map(int, sys.argv[2:]))
