"""The receivers' own totals, as a check on the links' counters."""

from collections.abc import Iterator

from ...boundary.recording import Receipt, Recording
from ...description.gateway import Gateway
from ...errors import quoted
from .machine import BEHIND_PACKETS

_ODD_PACKETS = 4  # of a flow, that may pass before it is shed or after it was last totalled


def agrees(gateway: Gateway, receipt: Receipt, tolerance: float) -> bool:
    service = gateway.services[receipt.service]
    slack = tolerance * receipt.least
    if not service.sparse(receipt.direction) or service.protocol == "tcp":
        slack += _ODD_PACKETS * service.flows * service.packet
    return receipt.least - slack <= (receipt.received or 0) <= receipt.most + slack


def disagreements(gateway: Gateway, recording: Recording, tolerance: float) -> Iterator[str]:
    behind = max(sample.overflow for sample in recording.samples)
    for receipt in (each for each in recording.receipts if not agrees(gateway, each, tolerance)):
        counts = f"the receiver counted {receipt.received} bytes and the links {receipt.least}"
        if receipt.received is None:
            version = recording.environment.tools.get("iperf")
            why = f"iperf {version} gave no report that could be read, to check the links' count by"
        elif recording.samples[-1].unread and receipt.service in recording.multipath:
            why = f"{counts}; its packets came too fast for this machine to read them all"
        elif behind > BEHIND_PACKETS and receipt.received < receipt.least:
            why = f"{counts}; this machine's switch fell {behind:,} packets behind"
        else:
            why = f"{counts}; the cause is unknown"
        yield f"{quoted(gateway.services[receipt.service].name)} {receipt.direction}: {why}"
