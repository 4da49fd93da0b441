"""Whether the machine misled an adapting gateway. Probes that it delays look like a worse link.

Busy cores alone excuse nothing: the gateway must also have believed what was never true.
"""

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway
from ...model.numbers import Floats
from ..evidence import Evidence
from ..plans.careful import UNSTEADY_SECONDS, History
from ..windows import deadlines
from ..windows.spans import Span, overlap

_FAIR_ESTIMATE = 0.9  # of a link's rate, at least: a plan uses 95%, less the probes


class Misled:
    """Each public method gives the machine's trouble, if any."""

    def __init__(self, evidence: Evidence, history: History) -> None:
        self._evidence, self._machine, self._gateway = evidence, evidence.machine, evidence.gateway
        self._slowest = np.min([_rates(real) for real in history.real], axis=0)

    def during(self, span: Span) -> str | None:
        """A wrong estimate stands until the gateway tries that link again."""
        lately = span[0] - deadlines.adapting_back(self._gateway), span[1]
        if taken := self._machine.taken_over(span) or self._machine.taken_over(lately):
            return taken
        guessed_wrong = self._took_for_slower(span) or self._took_for_longer(span)
        return self._machine.crowded(span) if guessed_wrong else None

    def before(self, span: Span) -> str | None:
        """After false drops the top priority keeps off that link for a while, at a price."""
        if len({service.priority for service in self._gateway.services}) < 2:
            return None
        remembered = max(span[0] - UNSTEADY_SECONDS, 0), span[1]
        return self._machine.crowded(remembered) if self._took_for_slower(remembered) else None

    def _took_for_slower(self, span: Span) -> bool:
        """Whether it believed some link to be slower than that was at any time of the run."""
        least = self._slowest * _FAIR_ESTIMATE
        return any((_rates(belief) < least).any() for belief in self._beliefs(span))

    def _took_for_longer(self, span: Span) -> bool:
        """Whether it believed in more delay on a link that the script leaves be. On any other,
        probes may rightly be late."""
        changed = {change.target for change in self._gateway.changes}
        return any(
            belief.uplinks[i].delay > link.delay
            for i, link in enumerate(self._gateway.uplinks)
            if link.name not in changed
            and link.derate == 1
            and not any(map(link.trace, DIRECTIONS))
            for belief in self._beliefs(span)
        )

    def _beliefs(self, span: Span) -> list[Gateway]:
        claims = self._evidence.account.claims
        return [claim.believed for claim in claims if overlap(claim.span, span)]


def _rates(gateway: Gateway) -> Floats:
    """[link, direction]: Mbit/s."""
    return np.array([[float(link.capacity(d)) for d in DIRECTIONS] for link in gateway.uplinks])
