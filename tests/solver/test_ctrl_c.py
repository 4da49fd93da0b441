"""Ctrl-C at chosen moments. No solve here would end by itself before the test's deadline."""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from sia_testbed.model.instance import instance
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.engines import compact
from sia_testbed.solver.engines.program import Effort
from sia_testbed.solver.engines.running import race, run
from tests.helpers import COMMAND, SPLIT, packed, topology
from tests.solver.reference import contested

PRESSING = Path(__file__).with_name("pressing_ctrl_c.py")


def plan_after(*words, **options):
    done = subprocess.run(
        [*map(str, words), "--json", "--time-limit", "600"],
        capture_output=True,
        text=True,
        timeout=60,
        start_new_session=True,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def plan_after_ctrl_c_in(function, *arguments):
    plan, said = plan_after(sys.executable, PRESSING, function, "solve", *arguments)
    assert said == "pressed\n"
    return plan


@pytest.mark.parametrize(
    ("solver", "function"),
    [
        ("cbc", "rmtree"),  # as CBC's files are removed
        ("highs", "cb"),  # the finalizer of an import's lock: Python drops what is raised there
        ("cbc", "_execute_child"),  # as CBC starts
    ],
)
def test_ctrl_c_gives_the_best_plan_so_far(solver, function):
    Path("i.json").write_text(json.dumps(contested(6, 150, 1, True)))
    plan = plan_after_ctrl_c_in(function, "i.json", "--solver", solver, "--explain")
    assert plan["status"] == "feasible"
    assert 0 < plan["bound"] < plan["cost"]
    # There was no time to tell, so no saving is made up.
    assert {row["saving"] for row in plan["explanation"]["binding"]} == {None}


def test_ctrl_c_as_the_second_core_starts():
    plan = plan_after_ctrl_c_in("submit", topology(packed(1, 60, 8, 70)))
    assert 0 < plan["bound"] < plan["cost"]


def test_ctrl_c_after_the_search_leaves_its_proof():
    plan = plan_after_ctrl_c_in("_conclude", topology(SPLIT), "--explain")
    assert (plan["status"], plan["cost"]) == ("optimal", 16)


def test_ctrl_c_takes_the_plan_that_only_cbc_has():
    """This CBC presses Ctrl-C itself, when its log tells of a plan."""
    Path("cbc").write_text(
        "#!/bin/bash\n"
        f'PATH={os.defpath}; solver=$PPID; exec cbc "$@" > >(trap "" INT; while read -r line; do\n'
        '  echo "$line"; [[ $line == *"Integer solution of"* ]] && kill -INT $solver\n'
        "done)\n"
    )
    Path("cbc").chmod(0o755)
    Path("i.json").write_text(json.dumps(contested(4, 14, 1)))
    plan, _ = plan_after(
        *(COMMAND, "solve", "i.json", "--method", "textbook", "--solver", "cbc"),
        env={**os.environ, "PATH": f"{Path.cwd()}:{os.defpath}"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert plan["status"] == "feasible"


class Signalled(BaseException):
    """What a handler of SIGINT or SIGTERM raises, outside the `solve` command."""


@pytest.mark.parametrize("racing", [False, True])
def test_a_signal_that_is_raised_stops_the_engines(racing):
    def handler(*_):
        raise Signalled

    def report(values):
        if not sent.is_set():
            sent.set()
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    sent, before = threading.Event(), set(threading.enumerate())
    program = compact.formulate(instance(contested(6, 40, 1))).program
    effort = Effort(600, report=report)
    previous = signal.signal(signal.SIGUSR1, handler)
    try:
        with pytest.raises(Signalled):
            if racing:
                race(program, {"cbc": effort, "highs": effort}, Clock(600), 0)
            else:
                run(program, effort, Clock(600), "highs")
    finally:
        signal.signal(signal.SIGUSR1, previous)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()
