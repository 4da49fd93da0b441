from pathlib import Path

import pytest

from sia_testbed.emulation.supervisor import Supervisor
from sia_testbed.errors import NoAnswer


def test_a_failure_just_after_a_check_is_found_by_the_last_one():
    with Supervisor(Path()) as supervisor:
        supervisor.check()
        supervisor.start("late", ["sh", "-c", "echo oops; exit 3"]).popen.wait(5)
        with pytest.raises(NoAnswer, match=r"late exited with status 3\. Its log:\n    oops"):
            supervisor.check(at_once=True)
