"""Round trips: a packet's own delay, and that of the way back at the moment when it arrives.

The way back is timed by the service's own packets on that link. Pings stand in where it has none.
"""

import numpy as np

from ...boundary.packets import PING, Packets
from ...model.numbers import Floats
from ..schedule.spans import Span, within
from .rows import is_delivered
from .streams import Stream
from .wires import Wire

_NEAR_SECONDS = 1  # within which a packet of the service's own stands for the way back
_EARLIEST_PING = -1  # seconds: a slow link's only ping may leave before the clock starts


def round_trips(stream: Stream, wires: dict[tuple[int, int], Wire]) -> Floats:
    """In seconds, for each of its rows. NaN for those that have no payload, were lost, or had
    no way back."""
    rows, replies = stream.rows, stream.opposite.rows
    trips = np.full(len(rows), np.nan)
    timed = is_delivered(rows) & (rows["payload"] > 0) & (rows["link"] >= 0)
    for i in np.unique(rows["link"][timed]).tolist():
        own = timed & (rows["link"] == i)
        back = replies[is_delivered(replies) & (replies["link"] == i)]
        arrived, pings = rows["arrived"][own], _pings(way_back := wires[i, 1 - stream.d])
        delay, off = _nearest(back["sent"], back["arrived"] - back["sent"], arrived)
        by_ping, _ = _nearest(pings["entered"], pings["left"] - pings["entered"], arrived)
        by_ping[within(arrived, way_back.when(lambda link: link.state != "up"))] = np.nan
        trips[own] = arrived - rows["sent"][own] + np.where(off <= _NEAR_SECONDS, delay, by_ping)
    return trips


def link_round_trip(there: Wire, back: Wire, window: Span, phase: Span) -> float | None:
    """The median of its pings. A slow link's few are taken from the whole phase."""
    seconds = 0.0
    for pings in map(_pings, (there, back)):
        spans = window, (phase[0] or _EARLIEST_PING, phase[1])
        own = next((p for span in spans if len(p := pings[within(pings["entered"], [span])])), None)
        if own is None:
            return None
        seconds += float(np.median(own["left"] - own["entered"]))
    return seconds


def _pings(wire: Wire) -> Packets:
    rows = wire.rows
    return rows[(rows["service"] == PING) & ~np.isnan(rows["left"] - rows["entered"])]


def _nearest(times: Floats, values: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The values whose times are nearest to those wanted, and by how much they miss them."""
    if not len(times):
        return np.full(len(wanted), np.nan), np.full(len(wanted), np.inf)
    nearest = np.searchsorted((times[:-1] + times[1:]) / 2, wanted)
    return values[nearest], np.abs(times[nearest] - wanted)
