"""From a problem to an allocation, with a bound on how much better one could be.

The way in is `solution.solve`. `textbook` hands the paper's equations to an engine. `tuned` sends a
topology to `gateways/` and the paper's matrices to `instances/`. Both use `floor/` and `greedy` for
first plans, call on `engines/`, often on the `second_core`, and leave proofs to `exact/`. They all
only propose: `search.Search` keeps what passes the check in fractions of `model.exact`. `staged` is
for shedding, by a `goal_program`, and `shortage` for problems with no plan. It imports `model`, and
knows nothing of links or packets.
"""
