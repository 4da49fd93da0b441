"""A run that was stopped is judged as far as it came, and never passes."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

from sia_testbed.report import text, words
from sia_testbed.report.page import write_report
from sia_testbed.verdict.judge import judge
from sia_testbed.verdict.summary import repeats
from tests.verdict.site import Site
from tests.verdict.sites import OUTAGE, SMALL, traced, with_options


def stopped(run, seconds):
    samples = tuple(sample for sample in run.recording.samples if sample.time < seconds)
    run = replace(run, recording=replace(run.recording, samples=samples, stopped="Ctrl-C"))
    return repeats.unfinished(judge(run.until(seconds)), "stopped: Ctrl-C")


@pytest.mark.parametrize("adapt", [False, True])
def test_a_run_can_be_stopped_at_any_time(adapt):
    body = with_options("alarm", 'max_outage="1s", min_rate=0.03', OUTAGE)
    run = Site(traced([(0, 1.15), (6, 0.8), (9, 0.8)], body), 9, adapt=adapt).run()
    for seconds in (0.55, 2.001, 2.021, 2.041, 2.3, 4, 5.03, 8):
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
    assert "slower than it declares" in result.findings[1]
    assert words.verdict_line(result.to_dict()) == "INCONCLUSIVE: stopped: Ctrl-C"


def test_unfinished_repeats_keep_their_runs_and_their_failures():
    run = Site(SMALL).run()
    whole, cut = judge(run), stopped(run, 0.6)
    result = repeats.combine([whole, whole, cut], 5)
    assert result.stopped == "2 of 5 runs were finished; run 3 was stopped: Ctrl-C"
    assert [each["verdict"] for each in result.repeats["runs"]] == ["pass", "pass", "inconclusive"]
    assert (result.verdict, result.summary) == ("inconclusive", whole.summary)
    assert result.repeats["summary"]["cost"]["low"] == whole.summary.cost

    failed = Site(SMALL, speed=lambda time, link: 0.5).judged()
    assert repeats.combine([failed, cut], 5).verdict == "fail"
    alone = repeats.combine([cut], 5).to_dict()
    text.show_result(alone)
    assert "0 of 5 runs were finished" in write_report(alone, Path()).read_text()


def test_the_judge_tells_its_progress():
    told = []
    judge(Site(OUTAGE).run(), told.append)
    assert told == sorted(told)
    assert len(set(told)) > 10
    assert told[-1] < 1
