"""Reasons to doubt a run whose shares all passed."""

from ..boundary.recording import Recording
from ..description.gateway import DIRECTIONS, Gateway
from ..errors import NO_IPV6, quoted
from .causes import BEHIND_PACKETS
from .rates import Rates
from .result import Phase, ReceiverResult


def receivers(gateway: Gateway, recording: Recording, tolerance: float) -> list[ReceiverResult]:
    rows = []
    for receipt in recording.receipts:
        service, received = gateway.services[receipt.service], receipt.received or 0
        # A flow's opening packets may pass before it is shed, and its last ones are not totalled.
        unsure = 0 if service.sparse(receipt.direction) and service.protocol == "udp" else 4
        slack = tolerance * receipt.least + unsure * service.flows * service.packet
        rows.append(
            ReceiverResult(
                service=service.name,
                direction=receipt.direction,
                received_bytes=received,
                link_bytes=[receipt.least, receipt.most],
                agrees=receipt.least - slack <= received <= receipt.most + slack,
            )
        )
    return rows


def disagreements(rows: list[ReceiverResult], recording: Recording) -> list[str]:
    found = []
    behind = max(sample.overflow for sample in recording.samples)
    for row, receipt in zip(rows, recording.receipts, strict=True):
        counts = f"the receiver counted {row.received_bytes} bytes and the links {receipt.least}"
        if receipt.received is None:
            version = recording.environment.tools.get("iperf")
            why = f"iperf {version} gave no report that could be read, to check the links' count by"
        elif behind > BEHIND_PACKETS and row.received_bytes < receipt.least:
            why = f"{counts}; this machine's switch fell {behind:,} packets behind"
        else:
            why = f"{counts}; the cause is unknown"
        if not row.agrees:
            found.append(f"{quoted(row.service)} {row.direction}: {why}")
    return found


def silent_programs(gateway: Gateway, recording: Recording, rates: Rates) -> list[str]:
    found = []
    for j, service in enumerate(gateway.services):
        tracks = [rates.track(j, direction) for direction in DIRECTIONS]
        if not service.command or any(track.mbit("sent")[-1].any() for track in tracks):
            continue
        what = "sent nothing to or from $SIA_SERVER"
        if bare := sum(int(track.packets("sent")[-1].sum()) for track in tracks):
            what = f"sent {bare:,} packets but no payload, as when a connection is refused"
        remedy = (
            f"its host tried IPv6, but {NO_IPV6}" if j in recording.tried_ipv6 else "see its log"
        )
        found.append(f"{quoted(service.name)}: its program {what}; {remedy}")
    return found


def never_judged(phases: list[Phase]) -> list[str]:
    """A service may sit a phase out, but not every one in which it runs."""
    if not any(
        phase.judged or any(" is not judged: " in note for note in phase.notes) for phase in phases
    ):
        return ["no phase was long enough to judge; raise --duration or space the changes"]
    rows = [(phase, row) for phase in phases for row in phase.services if row.demand_mbit]
    judged = {(r.service, r.direction) for phase, r in rows if phase.judged and r.judged}
    unjudged = {
        (row.service, row.direction): note
        for phase, row in rows
        for note in phase.notes
        if not row.judged and note.startswith(f"{quoted(row.service)} {row.direction} is not")
    }
    return [note for way, note in unjudged.items() if way not in judged]
