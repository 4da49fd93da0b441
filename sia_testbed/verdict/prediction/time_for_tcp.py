"""How long a run must last for its TCP to be judged, worked out before it starts."""

import math

import numpy as np

from ...planning.plan import Plan
from ..plans.referee import Referee
from ..readings.counters import ways
from ..windows import warm_ups
from ..windows.outages import find_outages
from ..windows.script import Script
from ..windows.stretches import cut_stretches
from .back_off import back_offs

_MEASURED_SECONDS = 1.5  # once it is back and has settled


def time_for_tcp(script: Script, first: Plan, referee: Referee) -> int:
    """In which it comes back from its back-off, and shows its rate under loss."""
    gateway = script.gateway
    elastic = [
        way
        for way in ways(gateway)
        if gateway.services[way.j].protocol == "tcp" and not gateway.services[way.j].command
    ]
    if not elastic:
        return 0
    stretches = cut_stretches(script, [each for each in find_outages(script) if each.dead])
    # At the worst, the gateway does without every link that it may.
    beliefs = [stretch.beliefs(stretch.doubtful)[0] for stretch in stretches]
    plans = [(referee.plan(belief) if gateway.changes else None) or first for belief in beliefs]
    delay, ends = float(gateway.longest_delay()), [0.0]
    for way in elastic:
        service = gateway.services[way.j]
        carried = np.array([plan.allocation[:, way.j, way.d].sum() for plan in plans])
        running = [belief.services[way.j].running for belief in beliefs]
        shed = (warm_ups.backing_off(service, carried) * running).tolist()
        settling = warm_ups.settling(service, way.direction, delay, linux=script.linux)
        for wait in back_offs(zip((s.span[0] for s in stretches), shed, strict=True), delay):
            ends.append(wait.until + settling + _MEASURED_SECONDS)
        if seconds := sum(warm_ups.under_loss(beliefs[-1], plans[-1], way.j)):
            ends.append(stretches[-1].span[0] + seconds)
    return math.ceil(max(ends))
