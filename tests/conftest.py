import os

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import LAST_RUN, skip_if_taken_over

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pytest_runtest_setup(item):
    if item.get_closest_marker("emulation"):
        from sia_testbed.boundary.needs import obstacles

        if found := obstacles():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"cannot emulate: {found[0]}")


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call():
    """A figure that is off shows nothing, if its run says that a hypervisor took the cores."""
    LAST_RUN.clear()
    try:
        return (yield)
    except AssertionError:
        for result in LAST_RUN:
            skip_if_taken_over(result)
        raise
