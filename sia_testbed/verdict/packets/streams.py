"""One service in one direction: its packets, and the fates that the gateway dealt them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...boundary.packets import NO_LINK, Packets
from ...description.gateway import DIRECTIONS, ETHERNET_HEADER, MTU, Uplink
from ...errors import quoted
from ...model.numbers import Floats, Mask
from ..kinds.traffic import traffic_of
from ..plans.account import Account
from ..schedule.capacity import BYTES_PER_MBIT, stepwise, used_of_a_bucket
from ..schedule.script import Script
from ..schedule.spans import Span, common, length, seconds_in, within
from .outages import Outages, find_outages
from .rows import Fate, each_mbit, is_delivered, latest_of_its_flow, mbit, wire_bytes
from .wires import Wire

_IN_THE_SWITCH_SECONDS = 0.25  # for which a packet may be on its way through a busy switch
_STOOD_SECONDS = 0.02  # a queue that is full holds a packet for several times as long
# Of a meter's rate: half of the smallest bucket that it has, for each protocol.
_HALF_A_BUCKET_SECONDS = {"udp": 0.05, "tcp": 0.2}
_REFILL = 0.98  # of its rate, so that rounding never makes a bucket seem fuller than it was
_LATELY_SECONDS = 1  # in which a meter that is not shut lets some packet through
_HELD_SECONDS = 0.5  # a shorter outage is one of TCP's ordinary timeouts


class Stream:
    """Both directions of each service have one, but only those that are `demanded` have a plan.
    The other carries the replies."""

    opposite: "Stream"

    def __init__(self, script: Script, account: Account, j: int, d: int, rows: Packets) -> None:
        self._script, self._account, self.j, self.d, self.key = script, account, j, d, (j, d)
        self.service, self.direction = script.gateway.services[j], DIRECTIONS[d]
        self.name = f"{quoted(self.service.name)} {self.direction}"
        self.demanded = self.direction in self.service.directions
        self.kind = traffic_of(script.gateway, self.service, self.direction)
        self.with_the_routers = rows  # it makes packets too, such as resets, which no host sent
        self.rows = rows[: np.searchsorted(rows["sent"], np.inf)]  # in order of their sending
        self.running = common(script.when(lambda real: real.services[j].running), [script.span])
        self.bounds = account.bounds(j, d if self.demanded else 1 - d, self.kind)

    def sent_in(self, span: Span) -> Packets:
        return self.rows[slice(*np.searchsorted(self.rows["sent"], span))]

    @cached_property
    def without_a_link(self) -> list[Span]:
        """When none worked that it may use. A source that needs answers needs both directions."""

        def works(link: Uplink) -> bool:
            link = link if self.kind.falls_silent else link.going(self.direction)
            return link.state == "up" and self.service.may_use(link)

        return self._script.when(lambda real: not any(map(works, real.uplinks)))

    def goodput(self, rows: Packets) -> Floats:
        """The Mbit of each row that its host took, and had use for."""
        return each_mbit(rows, "useful") * is_delivered(rows)

    def whole_run(self, span: Span) -> tuple[float, float]:
        """The mean Mbit/s that it sent, and that were delivered.

        A sparse source is stopped at the end and waited for, so all its packets count. A run ends
        within a round, in which only some flows have had their turn, and that is no rate.
        """
        rows, seconds = self.rows if self.kind.round else self.sent_in(span), length(span)
        asked = self.kind.rate * seconds_in(self.running)
        if (
            mbit(rows)
            and abs(mbit(rows) - asked) <= self.kind.round * self.kind.rate
            and not self.service.command
        ):
            seconds *= mbit(rows) / asked
        return mbit(rows) / seconds, float(self.goodput(rows).sum()) / seconds

    def loss_odds(self, rows: Packets, wires: dict[tuple[int, int], Wire]) -> Floats:
        """By which each row's link declares that it loses it, if it got as far as that loss."""
        odds = np.zeros(len(rows))
        for i in np.unique(rows["link"][rows["link"] != NO_LINK]).tolist():
            own = (rows["link"] == i) & ~np.isnan(rows["dequeued"])
            odds[own] = wires[i, self.d].declared(lambda link: link.loss, rows["dequeued"][own])
        return np.asarray(1 - (1 - odds) ** rows["frames"])

    @property
    def is_metered(self) -> bool:
        return self._script.gateway.has_meters and bool(self.service.command)

    @property
    def metered_bytes(self) -> float:
        """A second, of one flow. A meter sees frames before the link's framing and fragments."""
        bare = replace(self._script.gateway.uplinks[0], framing=0, mtu=MTU)
        return float(self.service.takes(bare, self.direction)[self.direction]) * BYTES_PER_MBIT

    @cached_property
    def outages(self) -> Outages:
        return find_outages(self._script, self.kind, self.rows, self.opposite.rows, self.running)

    @cached_property
    def shed_spans(self) -> list[Span]:
        """In which the plan in force left out some of it."""
        return common(self._account.shedding(self.j, self.d), self.running)

    def asks(self, spans: list[Span]) -> float:
        """The Mbit that it wanted to send."""
        return self.kind.asks(self.rows, spans, self._held)

    def shed_mbit(self, span: Span) -> float:
        """What it went without because the plans left it out: that was sent and dropped, or kept
        back by a source that fell silent."""
        rows = self.sent_in(span)
        dropped = mbit(rows[rows["fate"] == Fate.SHED])
        if not self.kind.falls_silent or not (spans := common(self.shed_spans, [span])):
            return dropped
        missing = self.asks(spans) - self.goodput(rows[within(rows["sent"], spans)]).sum()
        left_out = self._account.left_out(self.j, self.d, spans) * self.kind.rate
        return max(min(float(missing), left_out), dropped)

    @cached_property
    def _held(self) -> list[Span]:
        """In which it would have sent more: it was out, or was shed and met with drops."""
        long = [span for span in self.outages.spans if length(span) >= _HELD_SECONDS]
        dropped = self.rows["sent"][np.isin(self.rows["fate"], (Fate.SHED, Fate.OWN_QUEUE))]
        return long + [span for span in self.shed_spans if within(dropped, [span]).any()]

    def deal_fates(self, until: float) -> None:
        """To its packets that are missing before a link or past one, by the first rule that fits."""
        rows, bounds = self.rows, self.bounds
        rows["fate"][rows["refused"]] = Fate.REFUSED
        missing = np.isnan(rows["arrived"]) & is_delivered(rows)  # and not by a link's doing
        if not missing.any():
            return
        sent, before = rows["sent"], rows["link"] == NO_LINK
        step, replanned = bounds.step(sent), bounds.last_unsettled(sent)
        own = self._script.kind.own_drops(rows, self.opposite.with_the_routers, replanned)
        sheds = bounds.sheds[step]
        if self.kind.falls_silent or not self.demanded:  # what goes this way answers the other
            sheds = sheds | self.opposite.bounds.sheds[self.opposite.bounds.step(sent)]
        queued = self._its_queue_stood()
        rules = [
            (Fate.SHED, before & sheds & ~(queued & self._has_a_link())),
            (Fate.ON_THE_WAY, self._may_yet_come(until)),
            (Fate.METER, before & self._its_meters_were_empty()),
            (Fate.OWN_QUEUE, before & queued),
            (Fate.DEAD_LINK, before & bounds.without_carrier[step]),
            *own.items(),
            (Fate.MOVED, before & bounds.may_lack_a_link[step]),
            (Fate.MOVED, self.kind.may_drop(rows, bounds.settled[step], replanned)),
            (Fate.IN_THE_GATEWAY, before),
        ]
        fates, fitting = zip(*rules, strict=True)
        rows["fate"][missing] = np.select(fitting, fates, Fate.PAST_THE_LINK)[missing]

    def _has_a_link(self) -> Mask:
        """Whether its flow was entering a link then."""
        rows = self.rows
        passed = latest_of_its_flow(rows[rows["link"] != NO_LINK], rows, rows["sent"])
        return np.asarray(passed["entered"] > rows["sent"] - _STOOD_SECONDS)

    def _may_yet_come(self, until: float) -> Mask:
        """In a switch at the last moment, or in its own queue behind all that have left that."""
        rows = self.rows
        in_a_switch = np.fmax(rows["sent"], rows["left"]) > until - _IN_THE_SWITCH_SECONDS
        last_out = rows["sent"][rows["link"] != NO_LINK].max(initial=-np.inf)
        return np.asarray(in_a_switch | ((rows["sent"] > last_out) & self._its_queue_stood()))

    def _its_queue_stood(self) -> Mask:
        """Whether the packet ahead, on any link, had a long wait in the gateway that lasted then."""
        rows, stood = self.rows, np.zeros(len(self.rows), dtype=bool)
        links = np.unique(rows["link"]) if self._script.gateway.shapes(self.direction) else ()
        for passed in (rows[rows["link"] == i] for i in links if i != NO_LINK):
            waited = passed["entered"] - passed["sent"] > _STOOD_SECONDS
            # The queue may stand for as long again as its last packet took.
            until = np.where(waited, 2 * passed["entered"] - passed["sent"], -np.inf)
            ahead = np.searchsorted(passed["sent"], rows["sent"])
            stood |= np.append(-np.inf, np.maximum.accumulate(until))[ahead] > rows["sent"]
        return stood

    def _its_meters_were_empty(self) -> Mask:
        """A meter may drop only once the packets that passed it have used up its bucket. TCP slows
        down for one that is set too low, and would else look like a program that sends little."""
        rows, empty = self.rows, np.zeros(len(self.rows), dtype=bool)
        if not self.is_metered:
            return empty
        passed = rows[rows["link"] != NO_LINK]
        if not self.demanded:  # its meter is for replies, and may drop some, but never all
            last = np.append(-np.inf, passed["sent"])[np.searchsorted(passed["sent"], rows["sent"])]
            return np.asarray(rows["sent"] - last < _LATELY_SECONDS)
        rates = self.bounds.least * self.metered_bytes * _REFILL
        # It has a meter for each link, and one for all that it sends, with room for TCP to resend.
        meters = [(rates[:, i], passed[passed["link"] == i]) for i in np.unique(passed["link"])]
        in_all = rates.sum(axis=1)
        meters.append((2 * in_all, rows) if self.kind.falls_silent else (in_all, passed))
        for rate, charged in meters:
            capacity, sizes = stepwise(self.bounds.edges, rate), wire_bytes(charged, 0)
            used = used_of_a_bucket(capacity, charged["sent"], sizes, rows["sent"])
            then = rate[self.bounds.step(rows["sent"])]
            frame = np.maximum(rows["size"], MTU + ETHERNET_HEADER) * (used > 0)
            empty |= (then > 0) & (
                used + frame > then * _HALF_A_BUCKET_SECONDS[self.service.protocol]
            )
        return empty
