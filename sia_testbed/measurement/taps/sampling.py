"""Past a budget, only one packet in 2, 4, 8, ... of the busiest services is followed.

The choice goes by a hash of the IP identifier, which no tap sees changed (RFC 5475). A flow counts
its identifiers up, and the hash spreads them evenly, so that a sampled total is off by a few
packets and not by the square root of all.
"""

import ipaddress

import numpy as np
from numpy.typing import NDArray

from ...boundary.packets import OTHER
from ...description.gateway import Gateway
from ...model.numbers import Floats, Mask
from ...planning.rules.addresses import service_address
from .headers import FIELD_AT, Integers
from .packet_ring import (
    AND,
    IF_AT_LEAST,
    IF_EQUAL,
    KEEP,
    LOAD_HALF,
    LOAD_WORD,
    MULTIPLY,
    REFUSE,
    Instruction,
)

MOST_ROWS = 400_000  # 40 MB here, and 130 MB while they are judged
MOST_PACKETS_A_SECOND = 24_000  # which take the reader a tenth of a core
_HASHES = 2**16  # as many as there are IP identifiers
_GOLDEN = 40_503  # their number over the golden ratio: Fibonacci hashing
_MOST_IN_THE_KERNEL = 32  # services that its filter samples, since it tries each in turn


def lots(identifiers: NDArray[np.integer]) -> NDArray[np.uint16]:
    """The lower a packet's lot, the longer it stays in the sample."""
    return (identifiers.astype(np.uint32) * _GOLDEN).astype(np.uint16)


class Sampling:
    def __init__(self, gateway: Gateway) -> None:
        self._services = gateway.services
        # By service, and then for OTHER, PROBE and PING: the packets that one row stands for.
        self.weights = np.ones(len(gateway.services) - OTHER, dtype=np.int64)
        declared = np.zeros(len(self.weights))
        for j, service in enumerate(gateway.services):
            for direction in service.directions:
                packets = service.flows * service.flow_packets(direction)
                declared[j] += packets * (1 + service.acknowledgements(direction))
        self.keep_within(declared, MOST_PACKETS_A_SECOND)

    def chooses(self, services: NDArray[np.integer], drawn: NDArray[np.uint16]) -> Mask:
        return np.asarray(drawn < (_HASHES // self.weights)[services])

    def keep_within(self, counts: Floats | Integers, most: float) -> bool:
        """Halve the largest of the `counts` until all fit; true if any had to be."""
        counts, thinned = counts.astype(float), False
        while counts.sum() > most:
            busiest = counts.argmax()
            counts[busiest] /= 2
            self.weights[busiest] = min(2 * self.weights[busiest], _HASHES)
            thinned = True
        return thinned

    def filter(self) -> list[Instruction]:
        """The same choice, made in the kernel. All of a multipath service must be read, to put it
        in order."""
        sampled = [
            j for j, s in enumerate(self._services) if self.weights[j] > 1 and not s.multipath
        ]
        sampled.sort(key=lambda j: -self.weights[j])
        code: list[Instruction] = []
        for end in ("target", "source") if sampled else ():
            code.append((LOAD_WORD, 0, 0, FIELD_AT[end]))
            for j in sampled[:_MOST_IN_THE_KERNEL]:
                draw = [
                    (LOAD_HALF, 0, 0, FIELD_AT["id"]),
                    (MULTIPLY, 0, 0, _GOLDEN),
                    (AND, 0, 0, _HASHES - 1),
                    (IF_AT_LEAST, 0, 1, int(_HASHES // self.weights[j])),
                    REFUSE,
                    KEEP,
                ]
                address = int(ipaddress.IPv4Address(service_address(j)))
                code += [(IF_EQUAL, 0, len(draw), address), *draw]
        return [*code, KEEP]
