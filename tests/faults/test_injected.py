"""A quick part of benchmarks/verdict.py, which runs every fault in every kind of run."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.faults.catalogue import FAULTS
from tests.faults.runs import RUNS
from tests.faults.trials import failed, trial
from tests.helpers import ROOT
from tests.noise import skip_if_taken_over

QUICK = [
    ("it never estimates", "adapt"),
    ("the watcher never takes a link back", "linux"),
    ("TCP's meters pass half its rate", "programs"),
    ("the top priority is dropped", "traces"),
    ("failover twice as late as its deadline", "changes"),
    ("the dearer link is kept", "changes"),
    ("a link drops the top priority, uncounted", "steady"),
    ("one flow is misplaced", "steady"),
]


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_still_fits_the_code(name):
    fault = FAULTS[name]
    text = (ROOT / fault.file).read_text()
    assert text.count(fault.sound) == 1
    assert set(fault.runs) <= RUNS.keys()
    if fault.file.endswith(".py"):
        compile(text.replace(fault.sound, fault.broken), fault.file, "exec")


@pytest.mark.emulation
def test_real_faults_fail_the_right_check():
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda case: trial(RUNS[case[1]], FAULTS[case[0]]), QUICK)
    # Four at once may starve the solver, so an inconclusive run is made again, alone.
    results = [
        trial(RUNS[kind], FAULTS[name]) if result["verdict"] == "inconclusive" else result
        for (name, kind), result in zip(QUICK, results, strict=True)
    ]
    # An inconclusive run comes last, so that to skip for it hides no false pass.
    cases = sorted(
        zip(QUICK, results, strict=True), key=lambda c: c[1]["verdict"] == "inconclusive"
    )
    for (name, _), result in cases:
        if result["verdict"] == "inconclusive":
            skip_if_taken_over(result)
        assert FAULTS[name].check in failed(result), (name, result["verdict"], result["findings"])
