"""From a problem to an allocation, with a bound on how much better one could be.

The way in is `solution.solve`. Engines only propose: `search.Search` keeps what passes the exact
check. It imports `model`, and knows nothing of links or packets.
"""
