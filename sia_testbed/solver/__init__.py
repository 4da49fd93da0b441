"""From a problem to an allocation, with a bound on how much better one could be.

The way in is `solution.solve`. `tuned` sends a topology to `gateways/` and the paper's matrices to
`instances/`, which stands on `floor/`. Both call on `engines/`, often on the `second_core`, and end
in `exact/`. They all only propose: `search.Search` keeps what passes the exact check. `staged` is
for shedding, and `shortage` for problems with no plan. It imports `model`, and knows nothing of
links or packets.
"""
