"""The gateway on paper, with a multipath service that splits packet by packet."""

import bisect
import itertools
import math
from collections import Counter as Counted
from collections.abc import Callable
from dataclasses import dataclass, replace

from sia_testbed.boundary.recording import (
    Counter,
    Lasting,
    Multipath,
    Pause,
    Reordering,
)
from sia_testbed.planning.rules.addresses import subflow_address
from tests.verdict.site import Site

# Three quarters of the upload fit the DSL.
UPLOAD = """
self.addUplink("dsl", bw=2.4, cost=1, delay="10ms")
self.addUplink("lte", bw=4, cost=5, delay="30ms")
self.addService("upload", up=3, protocol="tcp", multipath=True)
"""
DSL, LTE = 0, 1
_IDLE_SECONDS = 0.3  # after which a packet on a link is taken for that of a new subflow
_STRIDE = 37  # through a flow's hundred units, so that each link has its part of any few packets


@dataclass
class MultipathSite(Site):
    """Its first service is the multipath one."""

    body: str = UPLOAD
    in_order: Callable = lambda time, link: time  # of a packet that crossed; None for a copy
    fallbacks: tuple = ()
    opened_for: Callable = lambda link: link  # of the subflow that crosses a link
    unread: int = 0
    other_connections: tuple = ()
    refused: tuple = ()  # links
    farewells: tuple = ()  # when the gateway dropped a packet without payload

    def run(self):
        self._turns, self._came = itertools.count(0, _STRIDE), []
        run = super().run()
        samples = tuple(replace(each, unread=self.unread) for each in run.recording.samples)
        seen = self._seen([sample.time for sample in samples])
        return replace(run, recording=replace(run.recording, samples=samples, multipath={0: seen}))

    def _samples(self):
        self.passes[Counter("sent", None, 0, "up", "bare")] += self.farewells
        return super()._samples()

    def _link(self, time, j, flow, decisions, events):
        return super()._link(time, j, flow if j else next(self._turns) % 100, decisions, events)

    def _send(self, time, j, link):
        crossed = self.passes.get(Counter("delivered", link, 0, "up", "tcp"), [])
        before = len(crossed)
        super()._send(time, j, link)
        for came in self.passes.get(Counter("delivered", link, 0, "up", "tcp"), [])[before:]:
            if (due := self.in_order(came, link)) is not None:
                self._came.append((due, came, link))
                self.passes[Counter("in_order", link, 0, "up", "stream")].append(due)

    def _seen(self, times):
        size, waits, waiting = self.script.gateway.services[0].packet, Counted(), Counted()
        crossings, pauses, last, opened, before = {}, [], 0, {}, {}
        for due, came, link in sorted(self._came):
            crossings.setdefault((link, subflow_address(0, self.opened_for(link))), came)
            if came > before.get(link, -math.inf) + _IDLE_SECONDS:
                opened[link] = (*opened.get(link, ()), came)
            before[link] = came
            waits[round((due - came) * 1000)] += size
            waiting[bisect.bisect(times, came), link, math.ceil(due - came)] += size
            waiting[bisect.bisect(times, due), link, math.ceil(due - came)] -= size
            if due - last >= 0.1:
                pauses.append(Pause(last, due, max(came, last)))
            last = due
        reordering = Reordering(waits, (*pauses, Pause(last, math.inf, math.inf)), waiting)
        own = Lasting(0, last, opened)
        lasting, refused = (own, *self.other_connections), dict.fromkeys(self.refused, 0.1)
        connections, by_direction = int(bool(self._came)), {"up": reordering}
        return Multipath(connections, self.fallbacks, crossings, by_direction, lasting, refused)


def stalled(start, end):
    """For `in_order`: all that comes between two times waits for the second."""
    return lambda time, link: end if start <= time < end else time
