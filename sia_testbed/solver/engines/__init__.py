"""CBC and HiGHS, and the programs that they are given.

Any problem may come here, whole or in part. `compact` writes one as a `program.Program`, and
`running` scales that and hands it to `cbc` (through `pyomo_model`) or to `highs`. Nothing in this
room is believed: what an engine says is only a proposal.
"""
