"""Whether a run passed, and why. Start at `judge.judge`.

    windows/     what the script says of time: phases, outages, deadlines and warm-ups
    readings/    counters to rates, losses and round trips
    prediction/  which plans are right, and what they should deliver
    checks/      the four checks, a file each
    shares/      each phase's rates beside their prediction
    causes/      why one missed, and so which check it fails
    summary/     the figures of result.json

It is pure: it imports `boundary` and the stages before that, and nothing that touches a network.
"""
