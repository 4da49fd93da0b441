"""What a shaper is given for each service, and the queue that it makes of that."""

from __future__ import annotations

from typing import NamedTuple

from ..rules import Service

LAST_RANK = 7  # HTB has eight priorities: the probes', six of services, and other traffic's


class Share(NamedTuple):
    service: Service
    kbit: float  # on the wire, in this direction


class Queue(NamedTuple):
    number: int  # of its HTB class
    rank: int  # in borrowing, the lowest first
    sure: float  # kbit/s
    most: float
    match: str | None  # tc's words for its packets
    burst: int = 0  # bytes that its service may send at once
    size: int = 0  # bytes that it holds, if not as many as the others
    most_data: float | None = None  # kbit/s, if acknowledgements have a lane of their own
    bucket: float = 0  # seconds of its ceiling that it lets out at once, if less than the others
