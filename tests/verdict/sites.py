"""Gateways that the verdict's tests share. Four of the video's six flows fit the Wi-Fi."""

from pathlib import Path

SMALL = """
self.addUplink("wifi", bw=1.15, cost=1, delay="10ms")
self.addUplink("lte", bw=2.5, cost=6, delay="20ms")
self.addService("video", up=1.5, flows=6)
self.addService("alarm", up=0.04, flows=1, packet=200, priority=1)
"""
VIDEO, ALARM = 0, 1
WIFI, LTE = 0, 1
OUTAGE = SMALL + 'self.at(2, "wifi", state="blackhole"); self.at(5, "wifi", state="up")\n'


def traced(rows, body=SMALL):
    """With the Wi-Fi following a trace of (second, Mbit/s)."""
    Path("t.csv").write_text("s,Mbit/s\n" + "".join(f"{time},{mbit}\n" for time, mbit in rows))
    return body.replace("cost=1,", 'cost=1, up_trace="t.csv",')


def with_options(service, options, body=SMALL):
    return body.replace(f'"{service}",', f'"{service}", {options},', 1)
