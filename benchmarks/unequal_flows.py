"""UDP flows whose rates differ up to tenfold, as a user's program might send them.

    unequal_flows.py SERVER SECONDS MBIT FLOWS SEED LIFETIME
    unequal_flows.py listen

With a LIFETIME, each flow ends after about that many seconds, and another takes its place.
"""

import heapq
import random
import socket
import sys
import time

PORT, PACKET = 7000, bytes(1200)


def listen() -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.bind(("", PORT))
        while True:
            sink.recv(2000)


def send(server: str, seconds: float, mbit: float, flows: int, seed: int, lifetime: float) -> None:
    draw = random.Random(seed)
    weights = [1.0, 10.0, *(draw.uniform(1, 10) for _ in range(flows - 2))]
    gaps = [len(PACKET) * 8 * sum(weights) / (mbit * 1e6 * weight) for weight in weights]
    start = time.monotonic()
    sockets: dict[int, tuple[socket.socket, float]] = {}
    due = sorted((draw.uniform(0, gap), n) for n, gap in enumerate(gaps))
    while (now := due[0][0]) < seconds + 1:
        time.sleep(max(start + now - time.monotonic(), 0))
        n = due[0][1]
        if n not in sockets or now > sockets[n][1]:
            end = now + lifetime * draw.uniform(0.5, 1.5) if lifetime else float("inf")
            sockets[n] = socket.socket(type=socket.SOCK_DGRAM), end
        sockets[n][0].sendto(PACKET, (server, PORT))
        heapq.heapreplace(due, (now + gaps[n], n))


if __name__ == "__main__":
    if sys.argv[1] == "listen":
        listen()
    server, seconds, mbit, flows, seed, lifetime = sys.argv[1:]
    send(server, float(seconds), float(mbit), int(flows), int(seed), float(lifetime))
