"""CBC and HiGHS, and the programs that they are given.

Any problem may come here, whole or in part. `compact` writes one as a `program.Program`, and
`running` scales that and hands it to `cbc` (through `pyomo_model`) or to `highs`. An engine's
plan is only a proposal. Its bound is used, so each engine's `SAFE` turns off, in every run, the
features that are known to give a false one.
"""
