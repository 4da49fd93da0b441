"""The watcher over time. These two are played only by name, and print their figures."""

import os
import random
import time
from collections import Counter
from pathlib import Path

from tests.router.scenario import CHECKED, TRICKLE, scenario, topology
from tests.router.site import PLAN, links_of, processes
from tests.router.traffic import LOST, Connection, equal, eventually, repeating

SECONDS, SEED = float(os.environ.get("SOAK_SECONDS", 600)), int(os.environ.get("SOAK_SEED", 1))
_LONGEST_FAULT_SECONDS = 6  # enough for any of them to be noticed
_LONGEST_HOLD_SECONDS = 15


def _faults(site, dice):
    """Each is a pair: what breaks, and what mends."""

    def on_router(line):
        return lambda _: site.router.attempt(line)

    def restart(_):
        dice.choice([site.watcher.kill, site.watcher.terminate])()
        site.watcher.wait()

    def nothing(_):
        pass

    queue = "tc qdisc {} dev core root tbf rate 200kbit burst 3000 latency 2s"
    return {
        "silence": (lambda link: link.silence(), lambda link: link.revive()),
        "far fault": (
            lambda link: link.isp.drop("far", "forward"),
            lambda link: link.isp.stop_dropping("far"),
        ),
        "dead checks": (
            lambda _: site.cloud.drop("pings", "input", "icmp type echo-request"),
            lambda _: site.cloud.stop_dropping("pings"),
        ),
        "mute hop": (lambda link: link.ignore_pings(), lambda link: link.isp.stop_dropping("mute")),
        "deep queue": (
            lambda link: link.isp.sh(queue.format("add")),
            lambda link: link.isp.sh(queue.format("delete")),
        ),
        "down": (lambda link: link.down(), lambda link: link.up()),
        "bounce": (lambda link: (link.down(), link.up()), nothing),
        "unplugged": (lambda link: link.unplug(), lambda link: link.plug()),
        "lease": (lambda link: link.lease(dice.randint(2, 99), dice.randint(100, 254)), nothing),
        "ruleset flushed": (on_router("nft flush ruleset"), nothing),
        "rule deleted": (on_router("ip rule delete priority 32765"), nothing),
        "routes flushed": (on_router("ip route flush table all protocol 208"), nothing),
        "apply": (lambda _: site.attempt("apply"), nothing),
        "restart": (restart, lambda _: site.watch()),
    }


def _inventory(site):
    """The least of a few looks, since a turn or a probe may be starting a process."""
    lines = {
        "nft lines": "nft --stateless --terse list ruleset",
        "rules": "ip -4 rule",
        "routes": "ip -4 route show table all",
        "files": "ls /run/sia-gateway-*",
    }
    looks = []
    for _ in range(5):
        counts = {what: len(site.router.sh(line).splitlines()) for what, line in lines.items()}
        looks.append({**counts, "processes": len(processes())})
        time.sleep(0.5)
    return {what: min(look[what] for look in looks) for what in looks[0]}


@scenario(topology(both=CHECKED), quick=False, deadline=SECONDS + 180)
def soak(site):
    site.router.set("conf/all/rp_filter", 1)
    site.watch()
    cameras = site.connect(protocol="tcp", patience=0.2)
    before, dice, happened = _inventory(site), random.Random(SEED), Counter()

    def keep_connected():
        for n, camera in enumerate(cameras):
            if camera.link() == LOST:
                camera.close()
                cameras[n] = Connection(site.lan, protocol="tcp", patience=0.2)

    faults, end = _faults(site, dice), time.monotonic() + SECONDS
    with repeating(keep_connected, 0.1):
        while time.monotonic() < end:
            # Two at once, on different links.
            both = list(
                zip(dice.sample(sorted(faults), 2), dice.sample(site.links, 2), strict=True)
            )
            for step in (0, 1):
                for name, link in both:
                    faults[name][step](link)
                    time.sleep(dice.uniform(0, _LONGEST_FAULT_SECONDS / 2))
            happened.update(name for name, _ in both)
        time.sleep(_LONGEST_HOLD_SECONDS)
        eventually(lambda: site.gateway("status").count(" is up "), 2, seconds=20)
        time.sleep(2)
    after, split = _inventory(site), links_of(cameras)
    print(f"\n{happened.total()} faults of {len(happened)} kinds in {SECONDS:g} s, seed {SEED}")
    print(f"{site.logged('plan installed')} plans, {site.logged('warning')} warnings")
    print(f"before: {before}\nafter:  {after}\nopen connections by link: {split}")
    for camera in cameras:
        camera.close()
    equal((split, site.split()), (PLAN, PLAN))
    assert all(after[what] <= before[what] for what in before)


def _cpu_seconds():
    """Of every process but ours, with the children that they have collected."""
    stats = (Path(f"/proc/{pid}/stat") for pid in processes())
    fields = (path.read_text().rpartition(")")[2].split() for path in stats if path.exists())
    return sum(int(ticks) for own in fields for ticks in own[11:15]) / os.sysconf("SC_CLK_TCK")


_IDLE = {
    "two quick links": topology(both=CHECKED),
    "one of them 100 MB a month": topology(TRICKLE, both=CHECKED, lte='quota="100 MB/month"'),
    "one of them 25 GB a month": topology(TRICKLE, both=CHECKED, lte='quota="25 GB/month"'),
}


@scenario(*_IDLE.values(), quick=False, deadline=400)
def idle(site):
    """25 GB is the worst case: its pings are just too rare for one steady process."""
    for name, export in zip(_IDLE, site.exports, strict=True):
        site.export = export
        site.watch()
        time.sleep(3)
        used = _cpu_seconds()
        time.sleep(90)
        print(f"\n{name}: {(_cpu_seconds() - used) / 90:.2%} of a core", end="")
        site.gateway("remove")
