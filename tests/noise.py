"""Tells a figure that a shared machine spoilt from one that the product got wrong.

A wrong verdict gets nothing of this: it fails its test at once.
"""

import os
import tempfile
import warnings
from pathlib import Path

import pytest

LAST_RUN = []  # the result of the test's latest `measured`, once its verdict was the expected one

_TRIES = 3
_NOISY = 0.02  # of the cores' time: what a hypervisor takes may move a rate as far as tests allow


def skip_if_taken_over(result):
    """For a run that missed: that shows nothing, if a hypervisor took a quarter of the cores."""
    for note in result.get("notes", ()):
        if "a hypervisor took" in note:
            pytest.skip(note)


def ticks():
    """Of all cores so far: those that a hypervisor took, and all."""
    counts = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return counts[-1], sum(counts)


def tried(test):
    """Run a test, and again in a fresh folder if its figures were off on a noisy machine.
    It must then hold as it stands."""
    for attempt in range(1, _TRIES + 1):
        LAST_RUN.clear()
        before = ticks()
        try:
            test()
            return
        except AssertionError as error:
            if not LAST_RUN:
                raise
            skip_if_taken_over(LAST_RUN[0])
            stolen, total = (now - then for now, then in zip(ticks(), before, strict=True))
            if stolen <= total * _NOISY or attempt == _TRIES:
                raise
            warnings.warn(f"tried again at {stolen / total:.0%} steal: {error}", stacklevel=1)
        os.chdir(tempfile.mkdtemp(dir="."))
