"""The links on which a connection is to have subflows, and how it is to start each.

The kernel deals data to a subflow by its window and its round trip, and knows no ceiling. A new one
has a window of ten packets, so on a short link it seems many times as fast as a small share is. It
would be dealt seconds of that share at once, and all later data would wait for those. So the answer
to its handshake is held back, until its round trip tells the truth.
"""

from __future__ import annotations

from typing import NamedTuple

from ..rules import Link

_FIRST_WINDOW = 10  # packets
_LONGEST_HANDSHAKE_SECONDS = 0.8  # its SYN is sent again after a second
_THIN_SECONDS = 0.2  # for a first window: the kernel's turn of 64 kB would then take a second


class Wanted(NamedTuple):
    round_trip: float  # of the link
    hold: float  # the seconds for which the answer to a handshake waits
    mainstay: bool  # whether it works, and has enough of the connection to take over from another


def wanted_links(
    packets: dict[int, float], links: tuple[Link, ...], live: set[int]
) -> dict[int, Wanted]:
    """By port. `packets` a second are one connection's shares."""
    # Unlike whole flows, no part stays on a suspect link while a live one has a share: what was
    # lost there would hold up all the rest.
    packets = {port: each for port, each in packets.items() if port in live} or packets
    found = {}
    for link in (link for link in links if link.port in packets):
        # By how much longer than the largest share this one takes over a first window.
        seconds = _FIRST_WINDOW / packets[link.port] - _FIRST_WINDOW / max(packets.values())
        round_trip, thin = 2 * link.delay, seconds >= _THIN_SECONDS
        hold = max(min(seconds, _LONGEST_HANDSHAKE_SECONDS) - round_trip, 0)
        found[link.port] = Wanted(round_trip, hold, mainstay=link.port in live and not thin)
    return found
