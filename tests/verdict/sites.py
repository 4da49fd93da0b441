"""Gateways and faults that the verdict's tests share."""

import itertools
from pathlib import Path

# Four of the video's six flows fit the Wi-Fi.
SMALL = """
self.addUplink("wifi", bw=1.15, cost=1, delay="10ms")
self.addUplink("lte", bw=2.5, cost=6, delay="20ms")
self.addService("video", up=1.5, flows=6)
self.addService("alarm", up=0.04, flows=1, packet=200, priority=1)
"""
VIDEO, ALARM = 0, 1
WIFI, LTE = 0, 1
OUTAGE = SMALL + 'self.at(2, "wifi", state="blackhole"); self.at(5, "wifi", state="up")\n'
FADE = [(0, 1.15), (2, 0.3), (5, 1.15)]

# Three quarters of the upload fit the DSL.
UPLOAD = """
self.addUplink("dsl", bw=2.4, cost=1, delay="10ms")
self.addUplink("lte", bw=4, cost=5, delay="30ms")
self.addService("upload", up=3, protocol="tcp", multipath=True)
"""
DSL = 0

STEERING, LINKS, GATEWAY, LIMITS = (
    {check: "fail"} for check in ("steering", "links", "gateway", "limits")
)


def traced(rows, body=SMALL):
    """With the Wi-Fi following a trace of (second, Mbit/s)."""
    Path("t.csv").write_text("s,Mbit/s\n" + "".join(f"{time},{mbit}\n" for time, mbit in rows))
    return body.replace("cost=1,", 'cost=1, up_trace="t.csv",')


def with_options(name, options, body=SMALL):
    """For a service or a link."""
    return body.replace(f'"{name}",', f'"{name}", {options},', 1)


def _chooser(victim, start, end, every):
    packets = itertools.count()
    return lambda time, j: j == victim and start <= time < end and next(packets) % every == 0


def astray(start=0, end=99):
    """For `steer`: the video's first flow takes LTE."""
    return lambda time, j, flow, link: LTE if j == flow == 0 and start <= time < end else link


def dropping(victim, start=0, end=99, every=1):
    """For `steer`."""
    chosen = _chooser(victim, start, end, every)
    return lambda time, j, flow, link: None if chosen(time, j) else link


def losing(victim, start=0, end=99, every=1):
    """For `lost`."""
    chosen = _chooser(victim, start, end, every)
    return lambda time, j, link, declared: chosen(time, j) or declared


def stalled(start, end):
    """For `in_order`: all that comes between two times waits for the second."""
    return lambda time, link: end if start <= time < end else time
