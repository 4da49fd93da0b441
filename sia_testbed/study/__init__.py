"""The paper's experiments, and a check of each of its claims.

The way in is `running.run_study`. It uses the solver and the report's plotting, and no network.
"""
