"""`sia-testbed judge`, on the recordings of real runs."""

import io
import json
import os
import random
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from sia_testbed.cli import cli
from sia_testbed.files import as_json
from sia_testbed.report import recordings, store
from sia_testbed.verdict.judge import judge
from tests.helpers import ROOT, by, command

STORED = ROOT / "tests/data/recordings/format1"
NAMES = "openflow", "linux", "failover", "starved"
FILE = "recording.npz"


def judged(*arguments, code=0):
    done = CliRunner().invoke(cli, ["judge", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stdout


def result_of(*arguments, code=0):
    return json.loads(judged(*arguments, "--json", code=code))


def refusal(*arguments):
    done = command("judge", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    return done.stderr


def recorded(name):
    return recordings.read(STORED / name / FILE)


def verdicts(result):
    return {row["check"]: row["verdict"] for row in result["checks"]}


def carried(part):
    return {(s["service"], s["link"]): s["measured_mbit"] for s in part["shares"]}


@pytest.mark.parametrize("gateway", ["openflow", "linux"])
def test_a_sound_gateway_passes(gateway):
    result = result_of(STORED / gateway)
    assert (result["verdict"], result["settings"]["gateway"]) == ("pass", gateway)
    assert list(carried(result).values()) == pytest.approx([0.5, 0.25, 0.2, 0], abs=0.01)
    assert judged(STORED / gateway).splitlines()[-1].startswith("PASS: ")


def test_a_failover_passes_with_its_outage():
    result = result_of(STORED / "failover")
    before, after = (list(carried(phase).values()) for phase in result["phases"])
    assert before + after == pytest.approx([0.5, 0.25, 0, 0.75], abs=0.01)
    assert 0.2 < result["whole_run"]["services"][0]["longest_outage_seconds"] < 0.8


def test_a_starved_service_fails_its_limits_alone():
    result = result_of(STORED / "starved", code=1)
    assert [check for check, found in verdicts(result).items() if found != "pass"] == ["limits"]
    (finding,) = result["findings"]
    assert '"alarm" up is starved' in finding
    assert by(result["whole_run"]["services"], "service")["cameras"]["loss_percent"] == 0
    assert judged(STORED / "starved", code=1).splitlines()[-1].startswith("FAIL: alarm ")


def test_tcp_is_given_time_after_a_queue_dropped_its_handshakes():
    """Of `benchmarks/verdict.py healthy --seeds 41024 1`."""
    assert result_of(STORED / "dropped_handshakes")["verdict"] == "pass"


def test_an_unfinished_run_stays_inconclusive():
    Path(FILE).write_bytes(recordings.packed(replace(recorded("openflow"), unfinished="Ctrl-C")))
    result = result_of(FILE, code=4)
    assert (result["verdict"], result["stopped"]) == ("inconclusive", "Ctrl-C")


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_result_is_given_again_byte_for_byte_and_its_folder_is_left_alone(name):
    store.Destination(Path("out")).save_run(judge(recorded(name)))
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    # In another process, whose sets have another order.
    done = command("judge", "out", "--json", env={**os.environ, "PYTHONHASHSEED": "1"})
    assert (as_json(json.loads(done.stdout)).encode(), done.stderr) == (before["result.json"], "")
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("sia", "ecmp", "code"), [("openflow", "starved", 0), ("starved", "openflow", 1)]
)
def test_a_comparison_is_given_again_and_exits_as_sia_does(sia, ecmp, code):
    results = {"sia": judge(recorded(sia)), "ecmp": judge(recorded(ecmp))}
    store.Destination(Path("out")).save_comparison(results, [*results, "cheapest"])
    assert as_json(result_of("out", code=code)) == Path("out/comparison.json").read_text()


def test_another_tolerance_can_change_the_verdict():
    run = recorded("starved")
    cameras, alarm = run.gateway.services
    gateway = replace(run.gateway, services=(cameras, replace(alarm, min_rate=alarm.up)))
    Path(FILE).write_bytes(recordings.packed(replace(run, gateway=gateway)))
    assert result_of(FILE, code=1)["settings"]["tolerance_percent"] == 3
    assert result_of(FILE, "--tolerance", 80)["settings"]["tolerance_percent"] == 80


def test_no_tolerance_excuses_a_starved_service():
    assert verdicts(result_of(STORED / "starved", "--tolerance", 80, code=1))["limits"] == "fail"


@pytest.mark.parametrize("tolerance", [0, -1, 1000, "nan"])
def test_a_tolerance_out_of_range_is_refused(tolerance):
    assert "give 0 to 100 percent" in refusal(STORED / "openflow", "--tolerance", tolerance)


def test_a_folder_without_a_recording_is_refused():
    shutil.copytree(ROOT / "tests/data/format1-f97965f/run", "earlier")
    assert refusal("earlier").startswith(f"earlier has no {FILE}; give ")
    assert "no such file" in refusal("missing")


def edited(content, without=None, **keys):
    arrays = dict(np.load(io.BytesIO(content)))
    document = {**json.loads(arrays["run"].tobytes()), **keys}
    arrays["run"] = np.frombuffer(json.dumps(document).encode(), np.uint8)
    arrays.pop(without, None)
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


def on_an_unknown_link(content):
    arrays = dict(np.load(io.BytesIO(content)))
    arrays["packets"]["link"][0] = 9
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


DAMAGE = {
    "a link that it lacks": on_an_unknown_link,
    "cut short": lambda content: content[: len(content) // 2],
    "empty": lambda _: b"",
    "random bytes": lambda content: random.Random(1).randbytes(len(content)),
    "one bit flipped": flipped,
    "no packets": lambda content: edited(content, without="packets"),
    "no run": lambda content: edited(content, without="run"),
    "no gateway": lambda content: edited(content, gateway=None),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_recording_gets_one_clear_line(damage):
    Path(FILE).write_bytes(DAMAGE[damage]((STORED / "openflow" / FILE).read_bytes()))
    said = refusal(".")
    assert said.startswith(f"{FILE}: the recording is damaged")
    assert "copy it again" in said


def test_a_later_format_asks_for_an_upgrade():
    content, later = (STORED / "openflow" / FILE).read_bytes(), recordings.FORMAT + 1
    Path(FILE).write_bytes(edited(content))
    assert result_of(".")["verdict"] == "pass"
    Path(FILE).write_bytes(edited(content, format=later))
    assert f"format {later} is unknown; upgrade sia-testbed" in refusal(".")


@pytest.mark.parametrize("name", NAMES)
def test_a_recording_is_small_and_holds_no_path(name):
    path = STORED / name / FILE
    assert path.stat().st_size < 150_000
    with np.load(path) as arrays:
        assert not re.search(rb"/[A-Za-z]", arrays["run"].tobytes())
