"""From a gateway to a plan, and from a plan to the rules that steer by it.

The way in is `planner.Planner`; `live.LivePlanner` plans again as news arrives during a run. It
imports `solver` and the stages before that, and touches no network.
"""
