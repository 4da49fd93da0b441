"""How the queue of a multipath service differs from any other's."""

from __future__ import annotations

import math

from ..links.reports import BYTES_PER_KBIT
from ..rules import Link, Multipath
from .ceilings import Ceilings
from .queue import LAST_RANK, Queue, Share

_MOST_YIELDED = 0.1  # of what a subflow is sure of: a greedy neighbour could take that too
# Of its ceiling, which makes up for a late timer. A burst of the link's would let a small share's
# first packets through at once, and the kernel would take that subflow for a quick one.
_BUCKET_SECONDS = 0.02


class SubflowQueues:
    """Of one direction of one link."""

    def __init__(self, link: Link, direction: str) -> None:
        self._link, self._direction = link, direction
        self._shares: list[Share] = []
        self._ceilings = Ceilings()

    def follow(self, link: Link, shares: list[Share]) -> None:
        self._link, self._shares = link, shares
        self._ceilings.follow({s.service.number: s.kbit for s in shares if s.service.multipath})

    def tick(self, now: float) -> bool:
        """True if one may have changed."""
        return self._ceilings.tick(now)

    def queue(self, usual: Queue, share: Share, shaped_kbit: float, *, surging: bool) -> Queue:
        """In place of the `usual` one. `shaped_kbit` is what the whole link is sent."""
        service, multipath = share.service, share.service.multipath
        assert multipath
        if self._direction not in service.demands:
            # Acknowledgements borrow as any service does, but on a link that lends little, those
            # of the former share must get through too.
            ceiling = min(self._ceilings.kbit(service.number), shaped_kbit)
            return usual._replace(most=max(usual.most, ceiling))
        queue = usual
        if share.kbit:  # or else the plan does not yet know that its service has started
            queue = self._capped(usual, share, multipath, shaped_kbit, surging=surging)
        if len(service.demands) == 1:
            return queue
        # Its queue stands, so the other direction's acknowledgements must not wait in it. Nor may
        # data take the room of those that are not sent.
        acks = multipath.acks.get(self._link.port, {}).get(self._direction, 0)
        return queue._replace(most_data=queue.most * (1 - acks))

    def _capped(
        self, usual: Queue, share: Share, multipath: Multipath, shaped_kbit: float, *, surging: bool
    ) -> Queue:
        ceiling = self._ceilings.kbit(share.service.number, self._link.lends)
        if math.isinf(self._link.lends):  # it has neither a quota nor a limit of packets
            ceiling += multipath.slivers.get(self._link.port, {}).get(self._direction, 0)
        most = min(max(ceiling, usual.sure if surging else 0), shaped_kbit)
        least = multipath.window.get(self._direction, 0)
        size = max(share.kbit * BYTES_PER_KBIT * multipath.queue, least)
        return self._yielding(usual._replace(most=most))._replace(
            size=max(int(size), usual.burst), bucket=_BUCKET_SECONDS
        )

    def _yielding(self, queue: Queue) -> Queue:
        """Subflows fill a link to the brim, and never leave a gap. But a plain TCP transfer the
        other way may send twice its planned acknowledgements, and falls behind if they queue. So
        subflows give up that much, and borrow it back after all other services."""
        plain = (share for share in self._shares if not share.service.multipath)
        acks = sum(kbit for service, kbit in plain if self._direction not in service.demands)
        sure = min(queue.sure, queue.most)
        return queue._replace(rank=LAST_RANK, sure=sure - min(acks, sure * _MOST_YIELDED))
