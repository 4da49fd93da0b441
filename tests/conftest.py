import inspect
import os

import pytest
from hypothesis import HealthCheck, settings

from tests import noise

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


def pytest_pyfunc_call(pyfuncitem):
    if not pyfuncitem.get_closest_marker("emulation"):
        return None  # pytest calls it as usual
    test = pyfuncitem.obj
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}
    noise.tried(lambda: test(**arguments))
    return True
