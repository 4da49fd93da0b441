import json
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import BadInput, Trace
from sia_testbed.description.profile import Profile
from sia_testbed.description.trace import read_trace
from sia_testbed.description.units import Refused
from tests.helpers import FIRST_LINE, ROOT, gateway

RECORDED = ROOT.parent / "shared" / "traces"
RATES = [1.5, 0, 0, 4]  # in its four seconds


def seconds(content, name="t.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    profile = read_trace(Trace(name, **options), Path())
    return [round(profile.mean(n, n + 1), 6) for n in range(round(profile.seconds))]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("seconds,Mbit/s\n0,1.5\n1,0\n2,0\n3,4\n", {}),
        ("100 1500\n101 0\n103 4000\n103.5 4000\n103.75 4000\n103.875 4000", {"unit": "kbit"}),
        ("Drive 7, north;;\r\n\r\nZeit;Rate (Mbps)\r\n0;1,5\r\n1;0\r\n2;-\r\n3;4\r\n;\r\n", {}),
        ("time\trate_kbps\n0\t1000\n0\t2000\n1\t0\n2\t\n3\t4000\n".encode("utf-16"), {}),
        (
            "sep=;\nt (ms);débit kbit/s\n0;1 500\n1000;0\n2000;NaN\n3000;4 000\n".encode("cp1252"),
            {},
        ),
        ('t,bps\n0,"1,500,000"\n1,0\n2,0\n3,"4,000,000"\n', {}),
        ("0,0 1,5\n1,0 0\n2,0 0\n3,0 4\n", {"unit": "Mbit/s"}),
        ("3,4 Mbit\n2,0 Mbit\n1,0 Mbit\n0,1500 kbit/s\n", {}),
        (
            "a,b,c\n9,0,3\n9,1,0\n9,2,0\n9,3,8\n",
            {"time": "B", "column": 3, "unit": "Mbps", "scale": 0.5},
        ),
        ("t,Mbit/s\n0,\n0.5,1.5\n1,0\n1.5,\n2,\n2.5,\n3,4\n3.5,\n", {}),
        ("t,rate,signal\n(s),(Mbit/s),dBm\n0,1.5,1\n1,0,1\n2,0,1\n3,4,1\n", {"column": "rate"}),
        ("t,Mbit/s\n0,0\n1,4\n2,1.5\n3,0\n", {"start": 6}),
    ],
)
def test_tables_as_people_save_them(content, options):
    assert seconds(content, **options) == RATES


@pytest.mark.parametrize(
    "stamps",
    [
        [
            "2024-02-29T23:59:58Z",
            "2024-02-29T23:59:59Z",
            "2024-03-01T01:00:00+01:00",
            "2024-03-01 00:00:01",
        ],
        [
            "2024.01.31_23.59.58",
            "2024.01.31_23.59.59",
            "2024.02.01_00.00.00",
            "2024.02.01_00.00.01",
        ],
        [
            "01/02/2024 23:59:58",
            "01/02/2024 23:59:59",
            "02/02/2024 00:00:00",
            "02/02/2024 00:00:01",
        ],
        ["2/1/24 11:59:58 PM", "2/1/24 11:59:59 PM", "2/2/24 12:00:00 AM", "2/2/24 12:00:01 AM"],
        ["1 Feb 2024 9:00:00", "1 Feb 2024 9:00:01", "1 Feb 2024 9:00:02", "1 Feb 2024 9:00:03"],
        ["23:59:58", "23:59:59", "00:00:00", "00:00:01"],
        [1700000000000 + 1000 * n for n in range(4)],
    ],
)
def test_dates_as_people_spell_them(stamps):
    rows = (f"{stamp},{rate}" for stamp, rate in zip(stamps, RATES, strict=True))
    assert seconds("\n".join(["when,Mbit/s", *rows])) == RATES


def test_the_formats_that_fix_their_unit():
    mahimahi = [*range(8, 1001, 8), *(n for n in range(3006, 4001, 6) for _ in "ab"), 4000]
    assert seconds("\n".join(map(str, mahimahi)), "t.up") == pytest.approx(RATES, abs=0.03)
    sabre = [{"duration_ms": 1000, "bandwidth_kbps": r * 1000, "latency_ms": 9} for r in RATES]
    assert seconds(json.dumps(sabre)) == RATES
    sums = [{"start": n, "end": n + 1, "bits_per_second": r * 1e6} for n, r in enumerate(RATES)]
    omitted = {**sums[0], "bits_per_second": 9e9, "omitted": True}
    assert seconds(json.dumps({"intervals": [{"sum": s} for s in (omitted, *sums)]})) == RATES


def test_a_workbook():
    book = openpyxl.Workbook()
    for row in (["A title"], ["time", "Mbit/s"], *enumerate(RATES)):
        book.active.append(row)
    book.save("t.xlsx")
    assert seconds(Path("t.xlsx").read_bytes(), "t.xlsx") == RATES


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, ":1: the file is empty"),
        ("0 1\n1 2\n", {}, ":1: the unit of column 2 is unclear"),
        ("t,up_bps,down_bps\n0,1,1\n", {}, ':1: it is unclear which column.*"up_bps", "down_bps"'),
        ("t,rate\n0,1\n", {"column": "rat"}, ':1: no column "rat"; did you mean "rate"'),
        ("t,bps\n0,1\n1,1\n2,-5\n", {}, ":4: the rate -5 is negative"),
        ("t,bps\n0,1\n1,1\n2,fast\n", {}, ':4: the rate "fast" is not'),
        ("t,bps\n0,#DIV/0!\n1,1\n2,1\n", {}, ':2: the rate "#DIV/0!" is not'),
        ("t,bps\n0,\n1,\n2,\n", {}, "no row has a time and a rate"),
        ("t,bps\n0,1\n5,1\n2,1\n", {}, ":4: its time is before"),
        ("t,bps\n0,1\n1,1\nsoon,1\n", {}, ':4: "soon" is no time'),
        ('t,bps\n0,"1,500"\n', {}, ':2: "1,500" is ambiguous'),
        ("t,MB/s\n0,1\n", {}, "bits or bytes"),
        ("t,bps\n0,0\n1,0\n", {}, "no rate above 0"),
        ("0\n7\n3\n", {}, ':3: "3" is not a whole millisecond'),
        (
            '[\n{"duration_ms": 9, "bandwidth_kbps": 1},\n{"duration_ms": 9}]',
            {},
            ':3: "bandwidth_kbps" is null',
        ),
    ],
)
def test_a_bad_trace_is_named_with_its_line(content, options, message):
    with pytest.raises(Refused, match=message):
        seconds(content, **options)


def test_a_link_declares_its_traces_median_and_names_both_files():
    Path("t.csv").write_text("s,Mbit/s\n0,9\n1,2\n4,7\n5,7\n6,7\n")
    body = 'self.addUplink("a", up=1, down_trace="t.csv"); self.addService("s", up=0.1)'
    assert (gateway(body).uplinks[0].up, gateway(body).uplinks[0].down) == (1, 7)
    Path("t.csv").unlink()
    with pytest.raises(BadInput, match=f"topology.py:{FIRST_LINE}: .*down_trace: t.csv: no such"):
        gateway(body)


@given(
    st.lists(st.integers(0, 9), min_size=1),
    st.integers(0, 30),
    st.integers(0, 50),
    st.integers(1, 50),
)
def test_a_trace_loops(rates, start, first, count):
    profile = Profile(tuple(range(1, len(rates) + 1)), tuple(rates), start)
    expected = sum(rates[(start + first + n) % len(rates)] for n in range(count)) / count
    assert profile.mean(first, first + count) == pytest.approx(expected)


@pytest.mark.skipif(not RECORDED.is_dir(), reason="the recorded traces are not at hand")
def test_every_recorded_trace_is_read():
    options = {
        "gnettrack": {"column": "DL_bitrate", "unit": "kbit/s"},
        "two-columns": {"unit": "Mbit/s"},
    }
    folders = ("gnettrack", "iperf3", "mahimahi", "sabre", "two-columns")
    paths = [p for folder in folders for p in (RECORDED / folder).iterdir()]
    paths = [p for p in paths if p.name not in ("LICENSE", "COPYING")]
    found = {p.name: read_trace(Trace(p, **options.get(p.parent.name, {})), Path()) for p in paths}
    lines = (RECORDED / "mahimahi" / "ATT-LTE-driving-2016.up").read_text().split()
    own = found["ATT-LTE-driving-2016.up"]
    assert own.mean(0, own.seconds) == pytest.approx(len(lines) * 12 / int(lines[-1]))
    assert all(
        5 < profile.seconds < 4000 and profile.mean(0, 5) < 1000 for profile in found.values()
    )
