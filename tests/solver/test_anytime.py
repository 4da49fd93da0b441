import json
import os
from pathlib import Path

import numpy as np
import pytest

from sia_testbed.errors import NoAnswer
from sia_testbed.model import exact
from sia_testbed.model.instance import instance
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.search import Search
from sia_testbed.solver.solution import Options, solve
from tests.helpers import SPLIT, command, topology
from tests.solver.reference import contested


@pytest.mark.parametrize("overhead", [False, True])
@pytest.mark.parametrize("seconds", [0.001, 1])
def test_a_time_limit_gives_a_verified_plan_and_a_bound(seconds, overhead):
    problem = instance(contested(6, 150, 1, overhead))
    found = solve(problem, Options(time_limit=seconds))
    assert exact.feasible(problem, found.allocation)
    assert 0 < found.bound < found.cost == exact.cost(problem, found.allocation)


@pytest.mark.parametrize("overhead", [False, True])
def test_a_gap_stops_a_large_problem_early(overhead):
    found = solve(instance(contested(8, 2500, 2, overhead)), Options(time_limit=100, gap=0.002))
    assert 0 < found.cost - found.bound <= found.cost * 0.002


def test_ten_thousand_services_in_three_classes_are_proven():
    document = contested(4, 10_000, 3)
    document["demand"] = [[[5, 9, 2], [20, 11, 30], [35, 40, 28]][j % 3] for j in range(10_000)]
    assert solve(instance(document), Options(time_limit=100)).optimal


def test_the_textbook_with_no_plan_in_time_has_no_answer():
    with pytest.raises(NoAnswer, match="raise --time-limit"):
        solve(instance(contested(8, 400, 1, True)), Options("cbc", "textbook", 0.3))


def test_a_plan_that_breaks_a_constraint_is_never_kept():
    problem = instance(
        {
            "capacity": [[3], [9]],
            "demand": [[4]],
            "unit_cost": [[1], [2]],
            "activation_cost": [0, 0],
        }
    )
    search = Search(problem, Clock(1), 0, ("highs",))
    kept = [search.offer(np.array(x).reshape(2, 1, 1)) for x in ([4, 0], [3, 0], [-1, 5], [3, 1])]
    assert (kept, search.cost) == ([False, False, False, True], 5)


@pytest.mark.parametrize(("script", "word"), [("kill -SEGV $$", "died"), ("exec sleep 60", "hung")])
def test_a_broken_solver_is_named_with_its_log(script, word):
    Path("cbc").write_text(f"#!/bin/sh\necho last words\n{script}\n")
    Path("cbc").chmod(0o755)
    done = command(
        "solve", topology(SPLIT), env={**os.environ, "PATH": f"{Path.cwd()}:{os.defpath}"}
    )
    assert done.returncode == 4
    assert f"the solver CBC {word}" in done.stderr
    assert "last words" in done.stderr


def test_highs_stands_in_for_cbc_with_a_notice():
    done = command("solve", topology(SPLIT), "--json", env={**os.environ, "PATH": "/nonexistent"})
    assert json.loads(done.stdout)["solver"] == "highs"
    assert "CBC is not installed" in done.stderr
