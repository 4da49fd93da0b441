"""A run that was stopped is judged as far as it came, and never passes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sia_testbed.boundary.packets import NO_LINK, TIMES
from sia_testbed.report import text, words
from sia_testbed.report.page import write_report
from sia_testbed.verdict.judge import judge
from sia_testbed.verdict.summary import repeats
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import OUTAGE, SMALL, traced, with_options


def stopped(run, seconds):
    packets = run.recording.tapped.packets
    packets = packets[np.fmin(packets["sent"], packets["entered"]) < seconds]
    for column in TIMES:
        packets[column][packets[column] > seconds] = np.nan
    packets["link"][np.isnan(packets["entered"])] = NO_LINK
    counted = int(packets["frames"][packets["dequeued"] <= seconds].sum())
    tapped = replace(run.recording.tapped, packets=packets, until=seconds, counted=counted)
    recording = replace(run.recording, tapped=tapped, stopped="Ctrl-C")
    return judge(replace(run, recording=recording, unfinished="stopped: Ctrl-C").until(seconds))


@pytest.mark.parametrize("adapt", [False, True])
def test_a_run_can_be_stopped_at_any_time(adapt):
    body = with_options("alarm", 'max_outage="1s", min_rate=0.03', OUTAGE)
    run = Site(traced([(0, 1.15), (6, 0.8), (9, 0.8)], body), 9, adapt=adapt).run()
    for seconds in (0.55, 2.001, 2.101, 2.3, 4, 5.03, 8):
        result = stopped(run, seconds)
        assert result.verdict == "inconclusive"
        assert seconds - 0.11 < result.settings["duration"] < seconds
        assert [p.start for p in result.phases] == [
            t for t in (0, 2, 5) if 2 < result.settings["duration"] > t
        ]
        assert result.whole_run.services[0].sent_mbit == pytest.approx(1.5, rel=0.05)
        json.dumps(result.to_dict(), allow_nan=False)


def test_a_miss_in_a_stopped_run_is_told_but_proves_nothing():
    run = Site(SMALL, speed=lambda time, link: 0.5).run()
    assert judge(run).verdict == "fail"
    result = stopped(run, 4)
    assert result.verdict == "inconclusive"
    assert "slower" in said(result)
    assert words.verdict_line(result.to_dict()) == "INCONCLUSIVE: stopped: Ctrl-C"


def test_unfinished_repeats_keep_their_runs_and_their_failures():
    run = Site(SMALL).run()
    whole, cut = judge(run), stopped(run, 0.6)
    result = repeats.combine([whole, whole, cut], 5)
    assert result.stopped == "2 of 5 runs were finished; run 3 was stopped: Ctrl-C"
    assert [each["verdict"] for each in result.repeats["runs"]] == ["pass", "pass", "inconclusive"]
    assert (result.verdict, result.summary) == ("inconclusive", whole.summary)
    assert result.repeats["summary"]["cost"]["low"] == whole.summary.cost

    slow = Site(SMALL, speed=lambda time, link: 0.5).judged()
    assert repeats.combine([slow, cut], 5).verdict == "fail"
    alone = repeats.combine([cut], 5).to_dict()
    text.show_result(alone)
    assert "0 of 5 runs were finished" in write_report(alone, Path()).read_text()


def test_repeats_give_students_interval_and_each_check_at_its_worst():
    assert repeats.interval([1, 2, 3]) == pytest.approx(
        {"mean": 2, "low": -0.484138, "high": 4.484138}
    )
    runs = [Site(SMALL), Site(SMALL, delay=lambda *_: 3), Site(SMALL, steer=lambda *_: 1)]
    result = repeats.combine([site.judged() for site in runs], len(runs))
    assert (result.verdict, failed(result)) == ("fail", {"steering": "fail", "links": "fail"})
    assert result.repeats["shares"][0]["mean"] == pytest.approx(2 / 3, abs=0.01)


def test_the_judge_tells_its_progress():
    told = []
    judge(Site(OUTAGE).run(), progress=told.append)
    assert told == sorted(told)
    assert len(set(told)) >= 3
    assert told[-1] < 1
