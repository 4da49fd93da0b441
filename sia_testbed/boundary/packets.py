"""The table of packets: a row for each, with the time at which it passed each tap.

    sent --gateway--> entered --queue--> dequeued --delay, loss--> left --far end--> arrived

A time is NaN where the packet was not seen. A datagram in fragments is one row, and passes a tap
with its last fragment. docs/recording.md describes the columns for users.
"""

import numpy as np
from numpy.typing import NDArray

TAPS = ("sent", "entered", "dequeued", "left", "arrived")
SENT, ENTERED, DEQUEUED, LEFT, ARRIVED = range(len(TAPS))

# In place of a service's index. As indices they reach the end of a list that has a value for each.
OTHER, PROBE, PING = -3, -2, -1
NO_LINK = -1

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10

PACKET = np.dtype(
    [
        ("service", "<i2"),
        ("direction", "u1"),  # 0 up, 1 down
        ("link", "i1"),
        ("flow", "<u4"),  # the near port, and then the far one
        ("protocol", "u1"),
        ("tcp_flags", "u1"),
        ("payload", "<u2"),  # bytes
        ("useful", "<u2"),  # of those, the bytes that no other subflow brought first
        ("frames", "<u2"),
        ("size", "<u4"),  # bytes of its Ethernet frames
        ("duplicated", "?"),  # it passed some tap twice
        ("altered", "?"),  # its transport header or payload changed, beyond what NAT changes
        ("refused", "?"),  # by its host: no socket took it
        *((tap, "<f8") for tap in TAPS),
        ("usable", "<f8"),  # when it had arrived, and for multipath all bytes before it too
    ]
)
TIMES = (*TAPS, "usable")

Packets = NDArray[np.void]


def unseen(count: int) -> Packets:
    """Rows that have passed no tap."""
    rows = np.zeros(count, PACKET)
    rows["link"] = NO_LINK
    for column in TIMES:
        rows[column] = np.nan
    return rows
