"""The files in a result's folder, and how each of them starts."""

from ..choices import POLICIES
from ..outputs import Kind

RESULT, COMPARISON, PAGE = "result.json", "comparison.json", "report.html"
RECORDING = "recording.npz"
DOCUMENTS = (RESULT, COMPARISON)
SVG = rb'<svg xmlns:xlink="[^"]*" width="[\d.]+pt"'

_PAGE = rb"<!DOCTYPE html>.*default-src 'none'.*: (pass|fail|inconclusive|comparison)</title>"
DRAWN_OF_A_RUN = {
    PAGE: _PAGE,
    **dict.fromkeys(("gateway.svg", "shares.svg", "rates.svg", "round_trips.svg"), SVG),
    "shares.csv": rb"phase_start,service,link,direction,predicted_mbit,",
    "services.csv": rb"phase_start,service,direction,protocol,",
    "links.csv": rb"phase_start,link,direction,state,",
    "rates.csv": rb"time,service,link,direction,mbit\s",
    "round_trips.csv": rb"time,service,direction,ms\s",
    "whole_run.csv": rb"service,direction,demand_mbit,sent_mbit,",
}
DRAWN = DRAWN_OF_A_RUN | {"comparison.svg": SVG, "comparison.csv": rb"policy,demand_mbit,"}
# A log may start with anything, so only its name tells it.
_LOGS = [
    f"{prefix}service[0-9]*-{role}.log"
    for prefix in ("", *(f"{policy}-" for policy in POLICIES))
    for role in ("command", "server")
]

RESULTS = Kind(
    record=".sia-testbed-result",
    signatures={
        **dict.fromkeys(DOCUMENTS, rb'\{\s*"format": \d+,\s*"(verdict|policies)"'),
        **DRAWN,
        **dict.fromkeys(_LOGS, b""),
        # A zip file's first member is named after 30 bytes.
        **dict.fromkeys((RECORDING, f"*-{RECORDING}"), rb"PK\x03\x04.{26}run\.npy"),
        # A capture's header gives the bytes that it keeps of a frame: 96.
        **dict.fromkeys(("link[0-9]*-up.pcap", "link[0-9]*-down.pcap"), rb".{16}\x60\0\0\0"),
    },
    anchors=(*DOCUMENTS, PAGE),
)
