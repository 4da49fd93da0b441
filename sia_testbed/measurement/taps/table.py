"""Folds sightings into a row for each packet, as they come."""

import itertools
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from ...boundary import packets
from ...boundary.packets import DEQUEUED, NO_LINK, TAPS, Packets
from ...model.numbers import Floats, Mask
from .headers import Hashes, Integers

_RECENT_ROWS = 150_000  # among which a sighting is looked for: six seconds at the highest rate
_NO_ROW = -1


@dataclass(frozen=True)
class Sightings:
    """Packets at taps, in the order of their times."""

    tap: Integers
    time: Floats
    rows: Packets  # what each would be, if it were its packet's first
    identity: Hashes
    identity_past_nat: Hashes  # for where NAT has given a flow another port
    content: Hashes
    lot: NDArray[np.uint16]

    def __getitem__(self, chosen: Mask) -> "Sightings":
        at = np.flatnonzero(chosen)  # `take` copies a row whole, and indexing field by field
        return Sightings(*(getattr(self, each.name).take(at) for each in fields(self)))


# What is kept beside each row while the run lasts.
_HASHES = np.dtype(
    [("identity", "u8"), ("identity_past_nat", "u8"), ("content", "u4"), ("lot", "u2")]
)


class Table:
    def __init__(self, room: int) -> None:
        self._rows, self._hashes = np.empty(room, packets.PACKET), np.empty(room, _HASHES)
        self._count = 0
        self._index: dict[int, int] = {}  # the recent rows, by their identities
        self._indexed_from = 0

    @property
    def rows(self) -> Packets:
        return self._rows[: self._count]

    @property
    def lots(self) -> NDArray[np.uint16]:
        return self._hashes["lot"][: self._count]

    def find(self, identities: Hashes) -> Integers:
        """Their rows, or a negative number."""
        found = map(self._index.get, identities.tolist(), itertools.repeat(_NO_ROW))
        return np.fromiter(found, np.int64, len(identities))

    def add(self, sightings: Sightings, chosen: Mask) -> None:
        """Tap by tap, so that each finds the rows that the one before has begun."""
        for tap in range(len(TAPS)):
            if (here := chosen & (sightings.tap == tap)).any():
                self._add_at(tap, sightings[here])
        if self._count - self._indexed_from > 2 * _RECENT_ROWS:
            self._index_anew()

    def keep(self, chosen: Mask) -> None:
        count = int(chosen.sum())
        self._rows[:count] = self.rows.compress(chosen)
        self._hashes[:count] = self._hashes[: self._count].compress(chosen)
        self._count = count
        self._index_anew()

    def _add_at(self, tap: int, seen: Sightings) -> None:
        rows = np.full(len(seen.time), _NO_ROW)
        if tap != packets.SENT:
            rows = self.find(seen.identity)
            rows[rows < 0] = self.find(seen.identity_past_nat[rows < 0])
        rows[rows < 0] = self._begin(seen[rows < 0])
        table, column = self._rows, self._rows[TAPS[tap]]
        first = np.zeros(len(rows), dtype=bool)
        first[np.unique(rows, return_index=True)[1]] = True
        first &= np.isnan(column[rows])
        table["duplicated"][rows[~first]] = True
        altered = self._hashes["content"][rows] != seen.content.astype(np.uint32)
        table["altered"][rows[altered]] = True
        rows, new = rows[first], seen.rows.compress(first)
        column[rows] = seen.time[first]
        table["link"][rows] = np.where(new["link"] == NO_LINK, table["link"][rows], new["link"])
        if tap <= DEQUEUED:  # as the link carried it, which may have cut it up
            table["frames"][rows], table["size"][rows] = new["frames"], new["size"]

    def _begin(self, seen: Sightings) -> Integers:
        new = np.arange(self._count, self._count + len(seen.time))
        if self._count + len(new) > len(self._rows):  # equal packets resist thinning for a while
            room = self._count + len(new) + _RECENT_ROWS
            self._rows, self._hashes = np.resize(self._rows, room), np.resize(self._hashes, room)
        self._rows.put(new, seen.rows)
        for name in _HASHES.names or ():
            self._hashes[name][new] = getattr(seen, name)
        self._count += len(new)
        self._enter(new)
        return new

    def _index_anew(self) -> None:
        self._index, self._indexed_from = {}, max(self._count - _RECENT_ROWS, 0)
        self._enter(np.arange(self._indexed_from, self._count))

    def _enter(self, rows: Integers) -> None:
        rows = rows[self._hashes["identity"][rows] != 0]  # a frame that is not followed has none
        hashes = self._hashes.take(rows)
        twice = hashes["identity_past_nat"] != hashes["identity"]
        self._index.update(
            zip(hashes["identity_past_nat"][twice].tolist(), rows[twice].tolist(), strict=True)
        )
        self._index.update(zip(hashes["identity"].tolist(), rows.tolist(), strict=True))
