"""A part of `gateway`: did its own probes keep within 1% of each link, and 2% of its quota?"""

from collections.abc import Iterator

from ...description.gateway import DIRECTIONS
from ..evidence import Evidence
from ..findings import Finding
from ..windows import deadlines
from ..windows.spans import length

_AT_THE_ENDS = 2  # of a run, which may start just before one probe and end just after another
_FOR_NEWS = 256  # that it may have saved up,
_EACH_PIECE = 8  # and may spend on one piece of news, or on the tries before an alarm


def check(evidence: Evidence) -> Iterator[Finding]:
    samples, script = evidence.recording.samples, evidence.script
    first, last = samples[0].probes, samples[evidence.counters.last].probes
    # A false alarm is news too. Whether the machine or the gateway caused it is judged apart.
    pieces = len(script.periods) - 1 + max(len(evidence.outages), len(evidence.account.alarms))
    if script.adapt:
        pieces += len(evidence.account.claims)
    for i, uplink in enumerate(script.gateway.uplinks):
        most = sum(
            deadlines.most_probes(p.told.uplinks[i]) * length(p.span) for p in script.periods
        )
        most += _AT_THE_ENDS + min((pieces + bool(uplink.loss)) * _EACH_PIECE, _FOR_NEWS)
        for direction in DIRECTIONS:
            if (sent := last.get((i, direction), 0) - first.get((i, direction), 0)) > most:
                text = (
                    f"the gateway sent {sent:,} probes {direction} {evidence.link_name(i)}, "
                    f"where its limits leave room for {int(most):,}"
                )
                yield Finding("gateway", "fail", None, text, links=(i,))
