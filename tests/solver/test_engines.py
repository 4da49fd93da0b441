"""What is, and is not, taken on an engine's word."""

from fractions import Fraction
from unittest import mock

import highspy
import numpy as np
import pytest

from sia_testbed.model.instance import instance
from sia_testbed.solver import goal_program, staged
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.engines import highs
from sia_testbed.solver.engines.program import Effort, Outcome, Program
from sia_testbed.solver.engines.running import run
from sia_testbed.solver.exact import proof
from sia_testbed.solver.search import Search
from sia_testbed.solver.solution import Options, solve


def coins(integer):
    """The fewest coins of 3 and 5 that make 11 or more: 3, or 2.2 in fractions."""
    program = Program()
    columns = program.variables(np.ones(2), 9, integer=integer)
    program.put(program.constraints(np.array([11]), np.inf), columns, [3, 5])
    return program


def two_interfaces(demand, prices=(1, 2), capacity=(9, 9)):
    return instance(
        {
            "capacity": [[n] for n in capacity],
            "demand": [[n] for n in demand],
            "unit_cost": [[n] for n in prices],
            "activation_cost": [0, 0],
        }
    )


@pytest.mark.parametrize(("dual", "bound"), [(0.2, 2.2), (0.1, 1.1), (1, -43), (-1, 0)])
def test_any_duals_give_a_valid_bound(dual, bound):
    assert coins(integer=False).dual_bound(np.array([dual])) == pytest.approx(bound)


@pytest.mark.parametrize("engine", ["cbc", "highs"])
def test_a_linear_programs_bound_is_its_optimum(engine):
    assert run(coins(integer=False), Effort(9), Clock(9), engine).bound == pytest.approx(2.2)


def test_a_linear_programs_bound_is_not_the_engines():
    with mock.patch.object(highs, "solve", lambda *_: Outcome("finished", 1e9, *np.zeros((2, 1)))):
        assert run(coins(integer=False), Effort(9), Clock(9), "highs").bound == 0


def test_highs_has_no_bound_with_an_unknown_status():
    unknown = highspy.HighsModelStatus.kUnknown
    assert run(coins(integer=True), Effort(9), Clock(9), "highs").bound == pytest.approx(3)
    with mock.patch.object(highspy.Highs, "getModelStatus", lambda _: unknown):
        assert run(coins(integer=True), Effort(9), Clock(9), "highs").bound == -np.inf


def test_a_plan_below_the_bound_refutes_it():
    search = Search(two_interfaces([4]), Clock(9), 0, ("highs",))
    search.raise_bound(7)
    search.offer(np.array([3, 1]).reshape(2, 1, 1))
    assert (search.cost, search.bound, search.settled) == (5, 0, False)


def test_a_bound_that_is_off_in_the_seventh_digit_is_no_proof():
    search = Search(two_interfaces([4], (10**6, 10**6 + 1)), Clock(9), 0, ("highs",))
    amounts = np.array([2.0, 2.0]).reshape(2, 1, 1)
    proof.believe(search, [(Outcome("finished", 4e6, amounts.ravel()), amounts)])
    assert search.cost == search.bound == 4 * 10**6


def shed(problem, worth, solver="highs"):
    worth, priority = np.array(worth)[:, None], np.arange(len(worth))[::-1]
    return staged.shed(problem, worth, priority, None, Options(solver), Clock(60))


@pytest.mark.parametrize("bound", [0, 1e9])
def test_shedding_is_unproven_unless_its_plan_meets_the_bound(bound):
    def lying(*arguments):
        return Outcome("finished", bound, run(*arguments).values)

    problem = two_interfaces([10, 10])
    assert shed(problem, [1, 1]).optimal
    with mock.patch.object(goal_program, "run", lying):
        assert not shed(problem, [1, 1]).serves_the_most


@pytest.mark.parametrize("solver", ["cbc", "highs"])
def test_shedding_gives_up_no_tiny_flow_to_save_its_cost(solver):
    problem = instance(
        {
            "capacity": [[25], [25]],
            "demand": [[9], [3]],
            "overhead": [[[9], [0]]] * 2,
            "unit_cost": [[2], [1]],
            "activation_cost": [0, 5],
        }
    )
    worth, priority = np.array([[100], [1e-6]]), np.zeros(2, dtype=np.int64)
    found = staged.shed(problem, worth, priority, None, Options(solver), Clock(60))
    assert found.allocation.sum(axis=0).ravel().tolist() == [4, 3]
    assert found.cost == Fraction(4 + 2 + 5 + 6)


def test_a_model_on_which_cbcs_cuts_and_heuristics_crash_is_still_solved():
    document = {
        "capacity": [[123.746], [95.921], [127.931]],
        "demand": [[5], [4]],
        "unit_cost": [[[2660006], [1820008]], [[2660004], [1820007]], [[2660002], [1820004]]],
        "activation_cost": [300, 0, 0],
        "overhead": [[[27.161], [18.087]], [[26.978], [17.568]], [[25.894], [17.664]]],
    }
    found = solve(instance(document), Options("cbc", "textbook"))
    assert found.cost == found.bound == 20580036
