"""What is shown must not mislead: a link's use, shedding, costs and savings."""

import json

import pytest

from sia_testbed.report import comparing, sheets, shortfalls, tables, text, words
from sia_testbed.report.earlier import completed
from sia_testbed.report.shortfalls import Fate
from tests.report.test_report import LATER, STORED
from tests.verdict.site import Site
from tests.verdict.sites import OUTAGE, SMALL, VIDEO, dropping, traced, with_options

# Of 4 Mbit/s of video, 3 fit.
CROWDED = SMALL.replace("up=1.5, flows=6", "up=4, flows=8")
ADDED = ("real_capacity_mbit", "unshed_loss_percent")


def as_stored_earlier(result):
    earlier = json.loads(
        json.dumps(result), object_hook=lambda row: {k: row[k] for k in row if k not in ADDED}
    )
    for row in (earlier["summary"], *earlier["services"]):
        del row["shed_percent"]
    return earlier


def cells(table, row=0):
    return dict(zip(table.labels + table.figures, table.rows[row][0], strict=True))


@pytest.fixture(scope="module")
def crowded():
    return Site(CROWDED, duration=4).judged().to_dict()


@pytest.mark.parametrize("slow", ["trace", "derate"])
def test_a_link_s_use_is_of_its_real_capacity(slow):
    body = SMALL.replace("cost=1,", "cost=1, derate=0.5,")
    if slow == "trace":
        body = traced([(0, 0.575), (5, 1.15), (30, 1.15)])
    result = Site(body, duration=4).judged().to_dict()
    assert result["links"][0]["capacity_mbit"] == 1.15
    for each in (result, completed(as_stored_earlier(result))):
        table = tables.link_table(each)
        # The pings take the last hundredth.
        assert (cells(table)["capacity Mbit/s"], cells(table)["measured use"]) == ("0.575", "99%")
        assert table.notes == [
            "The use of wifi up is of the 0.575 Mbit/s that it could really carry on average, "
            "not of its nominal 1.15 Mbit/s"
        ]


def test_shedding_is_not_called_loss(crowded):
    assert crowded["whole_run"]["services"][0]["loss_percent"] == pytest.approx(25, abs=1)
    for result in (crowded, completed(as_stored_earlier(crowded))):
        shown = tables.whole_run_table(result), tables.service_table(result)
        for row in map(cells, (*shown, comparing.comparison_table({"sia": result}))):
            assert float(row["lost %"]) < 0.3
            assert float(row["shed %"]) == pytest.approx(25, abs=1)
        assert words.verdict_line(result).startswith("PASS")
        assert "but" not in words.verdict_line(result)
        assert [line.split()[0] for line in words.delivery_lines(result)] == ["Delivered", "Shed:"]


def test_loss_beside_shedding_is_still_told():
    result = Site(CROWDED.replace("cost=6,", "cost=6, loss=20,"), duration=4).judged().to_dict()
    # The LTE has half of what is sent.
    assert float(cells(tables.whole_run_table(result))["lost %"]) == pytest.approx(10, abs=2)
    assert [line.split()[0] for line in words.delivery_lines(result)[1:]] == ["Shed:", "Lost:"]


def test_a_limit_that_shedding_broke_says_so():
    result = Site(with_options("video", "max_loss=1", CROWDED), duration=4).judged()
    assert "max_loss of 1%" in result.findings[0] and "shedding" in result.findings[0]


def test_one_cost_leads_and_the_others_say_what_they_are(crowded, capsys):
    text.show_result(crowded)
    lines = capsys.readouterr().out.splitlines()
    plan, lead, best = (line for line in lines if "cost" in line.lower())
    assert "Knowing the real links, SIA's plan would cost the same," in best
    assert plan.startswith("Plan: cost 13 if all of it arrives, ")
    assert lead.startswith("Cost: 13 on average, for all that was delivered")


def test_a_cost_that_is_far_from_its_prediction_says_so():
    result = Site(SMALL.replace("cost=6,", "cost=6, derate=0.1,"), duration=4).judged().to_dict()
    lead, *_, predicted = words.cost_lines(result)
    assert lead.startswith(f"Cost: {result['whole_run']['cost']:.3g} ")
    assert predicted == "The traffic that was predicted would cost 4.04."


def test_new_columns_follow_the_released_ones(crowded):
    columns = ",".join(sheets.sheets(crowded, None)["services"][0])
    assert ",dropped_dead_link,dropped_queue,shed_percent,unshed_loss_percent," in columns
    row = sheets.sheets(crowded, {"sia": crowded})["comparison"][0]
    assert list(row).index("sia_saves_percent") == list(row).index("best_cost") + 1


@pytest.mark.parametrize("folder", [STORED, LATER])
def test_a_stored_result_s_shedding_is_told_from_its_loss(folder):
    summary = completed(json.loads((folder / "result.json").read_text()))["summary"]
    assert summary["loss_percent"] > 8 and summary["shed_percent"] > 8
    assert summary["unshed_loss_percent"] < 1


def outcome(cost, delivered=10, verdict="pass"):
    summary = {"cost": cost, "delivered_mbit": delivered}
    return {"repeats": None, "verdict": verdict, "summary": summary}


def test_the_saving_is_per_mbit_delivered():
    assert comparing.saving({"sia": outcome(10), "ecmp": outcome(10, 5)}, "ecmp") == 50
    assert comparing.saving({"sia": outcome(0, 0), "ecmp": outcome(10)}, "ecmp") is None


def test_the_saving_is_of_the_whole_run():
    """Its phases may be too short for their rates, and those left out may be the dear ones."""
    flapping = {**outcome(2), "whole_run": {"cost": 8, "delivered_mbit": 10}}
    assert comparing.saving({"sia": outcome(4), "ecmp": flapping}, "ecmp") == 50


def test_a_saving_says_what_the_rival_is_and_whether_its_run_held():
    policies = {
        "sia": outcome(74),
        "ecmp": outcome(148, verdict="fail"),
        "cheapest": outcome(100, verdict="inconclusive"),
        "mine": outcome(296),
    }
    assert comparing.outcome_line(policies) == (
        "For each Mbit delivered, SIA pays 26% less than the best other policy, "
        "but that policy's run was inconclusive"
    )
    assert comparing.saving_lines(policies) == [
        '26% less than filling the lowest-priced link first (the rule of thumb "cheapest"), '
        "whose run was inconclusive",
        '50% less than spreading flows equally (the rule of thumb "ecmp"), whose run failed',
        '75% less than your own "mine"',
    ]


def test_a_run_that_was_stopped_is_not_compared():
    cut = outcome(5, verdict="inconclusive") | {"stopped": "Ctrl-C"}
    policies = {"sia": outcome(10), "ecmp": outcome(20), "cheapest": cut}
    assert [comparing.saving(policies, name) for name in ("ecmp", "cheapest")] == [50, None]
    assert comparing.outcome_line(policies).endswith("unfinished: it has no whole run of cheapest")


def test_a_saving_says_that_sia_s_own_run_failed():
    policies = {"sia": outcome(5, verdict="fail"), "ecmp": outcome(10)}
    assert comparing.outcome_line(policies).endswith("the other policy, but SIA's run failed")


def test_what_waits_in_a_queue_at_the_end_was_sent():
    body = """
self.addUplink("dsl", bw=1.2, cost=1, derate=0.5, buffer=400000)
self.addService("calls", up=1, flows=2)
"""
    # The link carries 0.58 Mbit/s, also in the half second for which the taps go on.
    found = shortfalls.by_fate(Site(body, duration=3).judged().to_dict())
    assert found == {Fate.QUEUED: {"calls": pytest.approx(0.32, abs=0.02)}}
    found = shortfalls.by_fate(Site(body, duration=3, sends=lambda *_: 0.8).judged().to_dict())
    assert found == {
        Fate.QUEUED: {"calls": pytest.approx(0.12, abs=0.02)},
        Fate.NOT_SENT: {"calls": pytest.approx(0.2, abs=0.02)},
    }


def test_a_saving_says_how_much_each_delivered_if_that_differs():
    policies = {
        "sia": outcome(2.4, 2.4),
        "cheapest": outcome(2.4, 2.41),
        "mine": outcome(16.4, 4.4),
    }
    assert comparing.outcome_line(policies).endswith(
        'the best other policy; SIA delivered 2.4 Mbit/s, and "mine" 4.4 Mbit/s'
    )
    tie, saved = comparing.saving_lines(policies)
    assert "delivered" not in tie
    amounts = "; SIA delivered 2.4 Mbit/s, and that policy 4.4 Mbit/s"
    assert saved == f'73% less than your own "mine"{amounts}'
    del policies["cheapest"]
    assert comparing.outcome_line(policies).endswith(f"73% less than the other policy{amounts}")


def test_the_terminal_hides_neither_a_failed_phase_nor_a_note(capsys):
    # The packets go astray in the warm-up, so every row passes.
    site = Site(OUTAGE, steer=lambda time, j, flow, link: None if 0.4 < time < 0.8 else link)
    text.show_result(site.judged().to_dict() | {"notes": [f"number {n}" for n in range(13)]})
    lines = capsys.readouterr().out.splitlines()
    titles = [line.partition("delivered)")[2] for line in lines if line.startswith("From ")]
    assert titles == [": FAIL", "", ""]
    assert lines[-4:-2] == ["note: number 9", "note: and 3 more, in the report"]


@pytest.mark.parametrize(("changes", "shown"), [(7, 8), (8, 1)])
def test_of_more_than_eight_phases_the_terminal_shows_only_those_that_failed(
    changes, shown, capsys
):
    script = f'for n in range({changes}): self.at(2 * n + 2, "lte", delay=f"{{21 + n}}ms")'
    text.show_result(Site(SMALL + script, steer=dropping(VIDEO, 4.5, 5)).judged().to_dict())
    lines = capsys.readouterr().out.splitlines()
    titles = [line for line in lines if line.startswith("From ")]
    assert len(titles) == shown and "The whole run" in lines
    assert [title.split()[1] for title in titles if title.endswith("FAIL")] == ["4"]
