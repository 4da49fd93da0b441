"""New plans during a run, where there is a plan to start from and little time.

`live_planner` takes `events` from the steering and answers with `orders`. `suspects` is for links
that may only be late, and `second_try` for plans that ran out of time, which `merit` then weighs.
"""
