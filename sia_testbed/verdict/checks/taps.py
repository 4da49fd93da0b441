"""Is the evidence whole? The devices' counters and the receivers' totals check the taps."""

from collections.abc import Iterator

import numpy as np

from ...boundary.recording import Receipt
from ...errors import quoted
from ..evidence import Evidence
from ..findings import Finding

_ODD_PACKETS = 4  # of a flow, that may pass between two totals that stand for one moment
_ODD_FRAMES = 0.01  # of all: by which a sampled count is off, or one that is read a moment apart


def gap(evidence: Evidence) -> str | None:
    """Why a packet that seems lost may only have gone unseen."""
    tapped, rows = evidence.recording.tapped, evidence.table
    if tapped.missed:
        return f"{tapped.missed:,} frames came faster than the taps could be read"
    seen = float((rows["frames"] * rows["weight"])[~np.isnan(rows["dequeued"])].sum(dtype=float))
    if tapped.counted - seen > _ODD_FRAMES * tapped.counted + 10 * _ODD_PACKETS * max(
        tapped.weights
    ):
        return (
            f"the taps saw {seen:,.0f} frames on the links, of {tapped.counted:,} that were counted"
        )
    return None


def agrees(evidence: Evidence, receipt: Receipt) -> bool:
    service = evidence.gateway.services[receipt.service]
    weight = evidence.recording.tapped.weights[receipt.service]
    slack = (
        evidence.tolerance * receipt.least + _ODD_PACKETS * service.flows * service.packet * weight
    )
    total = receipt.received or 0
    return receipt.least - slack <= total <= receipt.most + slack and bool(
        total or not receipt.least
    )


def check(evidence: Evidence) -> Iterator[Finding]:
    if why := gap(evidence):
        yield Finding("links", f"{why}; lower the rates or free the machine", proven=False)
    for receipt in (each for each in evidence.recording.receipts if not agrees(evidence, each)):
        why = f"the receiver counted {receipt.received} bytes and the taps {receipt.least}"
        if receipt.received is None:
            version = evidence.recording.environment.tools.get("iperf")
            why = f"iperf {version} gave no report that could be read, to check the taps by"
        name = f"{quoted(evidence.gateway.services[receipt.service].name)} {receipt.direction}"
        yield Finding("links", f"{name}: {why}", proven=False)
