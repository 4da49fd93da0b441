"""What a check says. Decisions read these fields, and never the sentence."""

import math
from dataclasses import dataclass

from .result import Check, Verdict
from .schedule.spans import Span


@dataclass(frozen=True)
class Finding:
    check: Check
    text: str  # without the time, which is put before it
    span: Span | None = None  # None for the run as a whole
    stream: tuple[int, int] | None = None  # a service and a direction
    link: int | None = None
    # For how long the machine must have stood still to cause it. Infinite if only a machine at its
    # limit could, and None if no machine could.
    stall: float | None = math.inf
    doubt: str | None = None  # the machine's trouble, where that may be the cause
    proven: bool = True  # false if the run could not tell, for a reason that the text gives

    @property
    def verdict(self) -> Verdict:
        return "fail" if self.proven and not self.doubt else "inconclusive"

    @property
    def sentence(self) -> str:
        return f"{self.text}, and on this machine {self.doubt}" if self.doubt else self.text
