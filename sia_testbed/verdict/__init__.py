"""Prediction beside measurement.

The way in is `judge.judge`, which makes a `result.Result` of a `Recording` and the plans. It is
pure: it imports `boundary` and the stages before that, and nothing that touches a network.
"""
