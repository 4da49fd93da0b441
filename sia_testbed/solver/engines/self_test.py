"""Solves a small problem whose optimum is known, on the engine that is named: for `doctor`."""

import sys

import numpy as np

from ..clock import Clock
from .program import Effort, Program
from .running import run


def main() -> None:
    # The fewest coins of 3 and 5 that make 11.
    program = Program()
    coins = program.variables(np.ones(2), 9, integer=True)
    program.put(program.constraints(np.array([11]), 11), coins, [3, 5])
    for style in ("full", "dive"):
        values = run(program, Effort(60, style=style), Clock(60), sys.argv[1]).values
        if values is None or values.round().tolist() != [2, 1]:
            sys.exit(f"it answered {values}, where [2, 1] is right")


if __name__ == "__main__":
    main()
