"""Whether a run passed, and why. Start at `judge.judge`.

    windows/     what the script says of time: phases, outages, deadlines and warm-ups
    readings/    counters to rates, losses and round trips
    plans/       which plans were right, and what they allow to enter the links
    prediction/  what a plan should deliver
    checks/      the four checks, a file each
    shares/      each phase's rates beside their prediction
    causes/      why one missed, and so which check it fails
    summary/     the figures of result.json

A *way* is one service in one direction, and a *step* the time between two samples.
Indices are i for a link, j for a service and d for a direction.

It is pure: it imports `boundary` and the stages before that, and nothing that touches a network.
"""
