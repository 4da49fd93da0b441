"""The two kinds of gateway: how long each may take, and what each may drop. Times are seconds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...boundary.packets import FIN, RST, SYN, Packets
from ...description.gateway import Gateway, Service, Uplink
from ...model.numbers import Floats, Mask
from ...model.queues import queue_seconds
from ...planning.live.events import Event, Installed, Moved
from ..packets.rows import Fate, latest_of_its_flow
from ..schedule import deadlines
from ..schedule.deadlines import ACT_SECONDS

_SOLVE_SECONDS = 1.0  # the solver's limit for a new plan, and how long a link is only suspect
_STOPPED_TRACE_SECONDS = 2.0  # a shorter gap in a trace may be sat out: its packets only wait


class GatewayKind(ABC):
    steerer: str  # what follows the plan, in a sentence
    has_far_end: bool  # which must hear of each plan
    control_latency: float  # for one end to hear from the other, whichever link is left
    new_plan: float  # from the flows' move off a dead link until they follow the right plan
    solving: float  # of that, the solver's part
    lost_carrier: float  # until no traffic enters the link
    short_jump: float  # a delay that jumps by more may be taken for a failure
    longer_last_phase: float = 0  # of a run of the default length

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    @property
    def announced(self) -> float:
        """From a change that the planner is told of until the right plan."""
        return ACT_SECONDS + _SOLVE_SECONDS + self.control_latency

    @abstractmethod
    def blackhole(self, uplink: Uplink) -> float:
        """Until no traffic enters the link that fits elsewhere."""

    @abstractmethod
    def one_way(self, uplink: Uplink, dead: str) -> float:
        """How much longer that takes where only one direction is dead."""

    @abstractmethod
    def return_of(self, uplink: Uplink, hold_down: float) -> float:
        """Until the right plan uses the link again."""

    @abstractmethod
    def confirmed(self, serial: int, decided: float, events: Sequence[Event]) -> float:
        """When a plan was in force, by the gateway's word. Infinite if it never was."""

    def after_a_delay_spike(self, silence: float) -> float:
        """How much longer a blackhole may take, after a silence in which the link was only late."""
        return 0

    def stopped_trace(self, uplink: Uplink) -> float:
        return max(self.blackhole(uplink), _STOPPED_TRACE_SECONDS)

    def steers(self, direction: str) -> bool:
        """Whether it chooses the links of that direction. If not, packets follow their requests."""
        return True

    def reconnecting(self, service: Service, direction: str) -> float:
        """What a client needs to connect again, after its flow was moved."""
        return 0

    def own_drops(self, rows: Packets, replies: Packets, replanned: Floats) -> dict[Fate, Mask]:
        """The packets of a stream that it may drop, besides those that the plan sheds. `replies`
        go the other way. `replanned` has for each row when the plan was last changing."""
        return {}


class OpenFlow(GatewayKind):
    steerer, has_far_end, lost_carrier = "controller", True, ACT_SECONDS
    solving = short_jump = _SOLVE_SECONDS

    _SILENT_PROBES = 5  # it waits for four in vain, and the first may just have left
    _FALSE_ALARM = 1e-7  # on a lossy link it waits until chance is this unlikely to be the cause
    _LOSS_OVERESTIMATE = 0.1  # by which a short count of probes may overstate a link's loss
    _BURSTY_LOSS = 0.5  # that such a count may show, just after a burst
    _GROWTH, _MOST_GROWTH = 1.25, 1.2  # of its detection time: times a silence, and in all

    def __init__(self, gateway: Gateway) -> None:
        super().__init__(gateway)
        delays = (gateway.longest_delay(link) + link.jitter for link in gateway.uplinks)
        self.control_latency = float(max(delays))
        self.new_plan = _SOLVE_SECONDS + self.control_latency

    def blackhole(self, uplink: Uplink) -> float:
        probes, burst = float(self._SILENT_PROBES), deadlines.longest_burst(uplink)
        if uplink.loss:
            loss = max(
                float(uplink.loss) + self._LOSS_OVERESTIMATE, self._BURSTY_LOSS * bool(burst)
            )
            probes = max(probes, 1 + math.log(self._FALSE_ALARM) / math.log(min(loss, 0.99)))
        return probes * deadlines.probe_gap(uplink) + burst + 2 * float(uplink.jitter) + ACT_SECONDS

    def one_way(self, uplink: Uplink, dead: str) -> float:
        return self.control_latency  # only one end sees it

    def after_a_delay_spike(self, silence: float) -> float:
        return min(silence * self._GROWTH, self._MOST_GROWTH)

    def return_of(self, uplink: Uplink, hold_down: float) -> float:
        rarer = deadlines.probe_gap(uplink) - deadlines.PROBE_SECONDS
        return 2 * float(uplink.delay + uplink.jitter) + rarer + hold_down + self.announced

    def confirmed(self, serial: int, decided: float, events: Sequence[Event]) -> float:
        own = (e.time for e in events if isinstance(e, Installed) and e.serial == serial)
        return next(own, math.inf)


class LinuxRouter(GatewayKind):
    """It has its plans ready, and translates addresses."""

    steerer, has_far_end = "router", False
    control_latency = new_plan = solving = 0
    lost_carrier = 2 * ACT_SECONDS  # its watcher runs ip, awk and then nft
    short_jump = 0.3  # for which its pings wait, besides their round trip
    longer_last_phase = 3  # for its watcher

    _HOLD_DOWNS = 1.5  # that the watcher may take to end one
    _PING_KBIT = 200  # its pause between pings is this divided by the link's kbit/s,
    _PAUSE_SECONDS = 0.3, 30  # at least and at most, unless the probes' limits ask for more
    _TRIES, _FALSE_ALARM = 6, 1e-6  # at least; and until chance is this unlikely to be the cause
    _QUEUE_SECONDS = 3  # at least, for which answers may be late while other traffic arrives
    _RECONNECT_SECONDS = 1.5  # a client learns that its connection has ended when it next sends,
    _RECONNECT_PACKETS = 16  # and one that only listens sends when about so many have not come
    _NAT_SECONDS = 30  # for which Linux remembers a UDP flow, at least

    def blackhole(self, uplink: Uplink) -> float:
        pause, _, timeout = self._pings(uplink)
        return pause + timeout + math.ceil(deadlines.longest_burst(uplink)) + self.lost_carrier

    def one_way(self, uplink: Uplink, dead: str) -> float:
        arriving = any(s.down or s.protocol == "tcp" or s.command for s in self._gateway.services)
        if dead == "down" or not arriving:
            return 0
        _, interval, timeout = self._pings(uplink)
        late = max(queue_seconds(self._gateway, uplink), self._QUEUE_SECONDS, interval)
        return timeout + math.ceil(late) + ACT_SECONDS

    def stopped_trace(self, uplink: Uplink) -> float:
        return super().stopped_trace(uplink) + self.one_way(uplink, "up") * bool(uplink.up_trace)

    def return_of(self, uplink: Uplink, hold_down: float) -> float:
        trip, interval = 2 * float(uplink.delay + uplink.jitter), self._pings(uplink)[1]
        return trip + interval + hold_down * self._HOLD_DOWNS + self.lost_carrier

    def confirmed(self, serial: int, decided: float, events: Sequence[Event]) -> float:
        """It tells of an alarm, and next of its new plan once that is in."""
        following = next((e for e in events if e.time > decided and not isinstance(e, Moved)), None)
        return following.time if isinstance(following, Installed) else decided

    def steers(self, direction: str) -> bool:
        return direction == "up"

    def reconnecting(self, service: Service, direction: str) -> float:
        if service.protocol != "tcp" and direction == "up":
            return 0
        packets = 2 if any(map(service.sparse, service.directions)) else self._RECONNECT_PACKETS
        return max(self._RECONNECT_SECONDS, packets * float(service.longest_gap))

    def own_drops(self, rows: Packets, replies: Packets, replanned: Floats) -> dict[Fate, Mask]:
        """A connection's address is of no use on another link, so a move ends it. The router resets
        TCP, and drops one packet of any other flow; and NAT then forgets the way back."""
        both = np.concatenate([rows, replies])
        ending = both[both["tcp_flags"] & (FIN | RST) != 0]
        ended = latest_of_its_flow(ending, rows, rows["sent"] + ACT_SECONDS)["size"] > 0
        if len(rows) and rows["direction"][0] == 0:
            passed = latest_of_its_flow(rows[rows["link"] >= 0], rows, rows["sent"])
            on_an_old_plan = passed["sent"] < replanned
            first_since = latest_of_its_flow(rows, rows, rows["sent"])["sent"] <= replanned
            closing = ended & (rows["payload"] == 0) & (rows["tcp_flags"] & SYN == 0)
            return {Fate.MOVED: (on_an_old_plan & (ended | first_since)) | closing}
        request = latest_of_its_flow(replies, rows, rows["left"])
        answer = latest_of_its_flow(rows[~np.isnan(rows["arrived"])], rows, rows["sent"])
        idle = ~(rows["left"] - np.fmax(request["sent"], answer["sent"]) < self._NAT_SECONDS)
        past_the_link = ~np.isnan(rows["left"])
        return {
            Fate.NAT: past_the_link & idle,
            Fate.MOVED: past_the_link & ((request["link"] != rows["link"]) | ended),
        }

    def _pings(self, uplink: Uplink) -> tuple[float, float, float]:
        """The seconds after an answer, between tries once it is silent, and until it gives up."""
        kbit, gap = float(min(uplink.up, uplink.down)) * 1000, deadlines.probe_gap(uplink)
        pause = float(np.clip(self._PING_KBIT / kbit, *self._PAUSE_SECONDS))
        trip = 2 * float(uplink.delay + uplink.jitter)
        interval = max(0.1, pause / 8, trip / 4)
        unanswered = min(1 - (1 - float(uplink.loss)) ** 2, 0.99)
        pause = max(pause, gap * (1 + (trip + 0.02) // interval) / (1 - unanswered))  # of each try
        tries = math.log(self._FALSE_ALARM) / math.log(unanswered) if unanswered else 0
        return pause, max(interval, gap), math.ceil(trip + 0.2 + max(tries, self._TRIES) * interval)


def gateway_kind(gateway: Gateway) -> GatewayKind:
    return {"openflow": OpenFlow, "linux": LinuxRouter}[gateway.steered_by](gateway)
