import time

import pytest

from sia_testbed.errors import NoAnswer
from sia_testbed.model.instance import instance
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.engines import compact
from sia_testbed.solver.exact import proof
from sia_testbed.solver.search import Search
from sia_testbed.solver.second_core import beside
from tests.solver.reference import contested


def searching(*shape):
    return Search(instance(contested(*shape, 1)), Clock(600), 0, ("cbc", "highs"))


def wait_out(search):
    while not search.over:
        time.sleep(0.01)


@pytest.mark.parametrize("engine", ["cbc", "highs"])
def test_a_proof_on_the_second_core_ends_the_first(engine):
    search = searching(2, 12)
    model = compact.formulate(search.problem)
    with beside(search, lambda: proof.prove(search, model, "full", only=engine)):
        wait_out(search)
    assert (search.bound, search.used) == (search.cost, {engine})
    assert not search.clock.interrupted


@pytest.mark.parametrize("engine", ["cbc", "highs"])
def test_leaving_the_block_ends_the_engine_and_leaves_the_time(engine):
    search = searching(6, 40)
    model = compact.formulate(search.problem)
    with beside(search, lambda: proof.prove(search, model, "full", only=engine)):
        time.sleep(0.3)
    assert search.clock.left() > 500
    assert not search.settled


def test_a_failure_on_the_second_core_is_raised_on_the_first():
    def fail():
        raise NoAnswer("it died")

    search = searching(3, 3)
    with pytest.raises(NoAnswer, match="it died"), beside(search, fail):
        wait_out(search)
