import csv
import json
import shutil
from pathlib import Path

import pytest

from sia_testbed import BadInput, Infeasible
from sia_testbed.study import cases, claims
from sia_testbed.study.parameters import DEFAULTS, Case, instance_of, read_parameters
from sia_testbed.study.running import run_study
from tests.helpers import ROOT, command
from tests.solver.reference import brute_force

SMALL = {**DEFAULTS, "services": [3, 4], "runs": 6}


def outputs(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if p.suffix in (".csv", ".svg")}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run_study(SMALL, folder)
    return folder


def test_the_data_has_every_run_and_its_intervals(finished):
    runs = list(csv.DictReader((finished / "runs.csv").read_text().splitlines()))
    assert len(runs) == 2 * 3 * (6 + 2)
    for row in csv.DictReader((finished / "summary.csv").read_text().splitlines()):
        costs = [
            float(r["cost"])
            for r in runs
            if all(r[k] == row[k] for k in ("demand", "activation", "services"))
        ]
        assert float(row["cost_mean"]) == pytest.approx(sum(costs) / len(costs))
        assert (float(row["cost_low"]) < float(row["cost_high"])) == (len(set(costs)) > 1)
    assert {"figure1-cost.svg", "figure2-splits.svg", "claims.csv"} <= set(outputs(finished))


def test_an_interrupted_study_resumes_where_it_stopped(finished):
    def interrupt(done):
        if done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(SMALL, Path("s"), progress=interrupt)
    with open("s/cases.jsonl", "a") as journal:
        journal.write('["low", 3, 0')
    progress = []
    run_study(SMALL, Path("s"), progress=progress.append)
    assert progress[0] > 0.5
    assert outputs(Path("s")) == outputs(finished)


def test_dask_gives_identical_results(finished):
    from distributed import LocalCluster

    Path("mine.json").write_text(json.dumps({"services": [3, 4]}))
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        done = command(
            "study",
            "--parameters",
            "mine.json",
            "--runs",
            6,
            "--scheduler",
            cluster.scheduler_address,
        )
    assert done.returncode == 0, done.stderr
    assert outputs(Path("study")) == outputs(finished)


def test_another_study_is_not_replaced(finished):
    with pytest.raises(BadInput, match="other parameters"):
        run_study({**SMALL, "seed": 2}, finished)


def test_parameters_edited_in_place_do_not_reuse_the_old_answers(finished):
    shutil.copytree(finished, "s")
    edited = {**SMALL, "unit_cost": [[9, 9, 9]] * 3}
    Path("s/parameters.json").write_text(json.dumps(edited))
    with pytest.raises(BadInput, match="other parameters"):
        run_study(edited, Path("s"))


def test_a_stored_study_opens_with_nothing_left_to_solve():
    stored = ROOT / "tests" / "data" / "format1" / "study"
    shutil.copytree(stored, "s")
    progress = []
    run_study(read_parameters(stored / "parameters.json", {}), Path("s"), progress=progress.append)
    assert not progress
    assert Path("s/runs.csv").read_text() == (stored / "runs.csv").read_text()


def test_a_case_has_the_optimum_with_the_fewest_splits():
    tied = {
        "capacity": [[4], [4]],
        "unit_cost": [[1], [1]],
        "demand": {"low": [1], "medium": [2], "high": [3]},
        "activation_cost": {"low": [0, 0]},
    }
    case = Case("low", 1, 2, 1)
    assert cases.solve_case(tied, case) == (case, brute_force(instance_of(tied, case)), 0)
    with pytest.raises(Infeasible, match=r"3 high: .* short by 1"):
        cases.solve_case(tied, Case("low", 0, 0, 3))


def test_claims_can_go_either_way(finished):
    summary = run_study(SMALL, finished)["summary"]
    flat = [{**row, "cost_mean": 1} for row in summary]
    assert [claims.check(rows)[0]["result"] for rows in (summary, flat)] == [
        "reproduced",
        "not reproduced",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"run": 5}', 'did you mean "runs"'),
        ('{"services": [0]}', "1 to 100"),
        ('{"demand": {"low": [1]}}', "exactly"),
        ('{"capacity": [[1]]}', "one per resource"),
    ],
)
def test_bad_parameters_are_refused(text, message):
    Path("p.json").write_text(text)
    with pytest.raises(BadInput, match=f"^p.json:1: .*{message}"):
        read_parameters(Path("p.json"), {})
