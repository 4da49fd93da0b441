"""Whether a run passed, and why. Start at `judge.judge`.

    schedule/    what the topology says of time: phases, link failures and deadlines
    kinds/       what differs among the kinds of traffic, and of gateway
    packets/     each packet's fate, and from those the outages and round trips
    plans/       the gateway's own account of its plans, and the referee that weighs them
    prediction/  what a plan should deliver
    checks/      the four checks
    summary/     the figures of result.json

A *stream* is one service in one direction, and a *wire* is one link in one direction.
Indices are i for a link, j for a service and d for a direction.

It touches no network and reads no clock: all that it goes by is in a `run.Run`.
"""
