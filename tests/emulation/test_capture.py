"""`run --pcap`, read back as Wireshark would."""

import struct
from pathlib import Path

import pytest

import sia_testbed
from sia_testbed.description import limits
from tests.helpers import SPLIT, measured, topology

pytestmark = [pytest.mark.emulation, pytest.mark.light]
PROBE, IPV4 = b"\x88\xb5", b"\x08\x00"


def frames(path):
    """Each with its time and its length on the wire."""
    content = Path(path).read_bytes()
    magic, _, _, _, _, kept, link_type = struct.unpack_from("=IHHiIII", content)
    assert (magic, link_type) == (0xA1B2C3D4, 1)
    at = 24
    while at < len(content):
        seconds, microseconds, size, length = struct.unpack_from("=IIII", content, at)
        assert size == min(length, kept)
        yield seconds + microseconds / 1e6, length, content[at + 16 : at + 16 + size]
        at += 16 + size
    assert at == len(content)


@pytest.mark.parametrize("gateway", ["openflow", "linux"])
def test_the_captures_bear_the_result_out(gateway):
    path = topology(SPLIT.replace("cost=6", "cost=6, loss=10"))
    result = measured(path, "--pcap", "--gateway", gateway, "--duration", 3, "--out", "out")
    for link, share in enumerate(result["shares"], start=1):
        up = list(frames(f"out/link{link}-up.pcap"))
        end = up[-1][0]
        video = [t for t, length, _ in up if length == 1242 and t > end - 2]
        assert len(video) * 9600 / 2e6 == pytest.approx(share["measured_mbit"], abs=0.06)
        back = {head[12:14] for _, _, head in frames(f"out/link{link}-down.pcap")}
        assert back == ({PROBE, IPV4} if gateway == "openflow" else {IPV4})
    assert not any("captures" in note for note in result["notes"])


def test_captures_are_cut_at_their_limit_and_say_so(monkeypatch):
    monkeypatch.setattr(limits, "CAPTURE_MEGABYTES", 0.1)
    with pytest.raises(sia_testbed.BadInput, match="give `out` too"):
        sia_testbed.run(topology(SPLIT), pcap=True)
    result = sia_testbed.run(topology(SPLIT), duration=2, pcap=True, out="out")
    files = list(Path("out").glob("*.pcap"))
    assert 99_800 < sum(path.stat().st_size for path in files) <= 100_000
    times = [time for path in files for time, _, _ in frames(path)]
    cut_at = float(result.notes[0].removeprefix("the captures were cut at ").split()[0])
    assert cut_at == pytest.approx(max(times) - min(times), abs=0.15)
