"""Seeded gateways with nothing wrong, for each kind of run. All but the steady ones have changes.

They are light, so that several can run at once.
"""

import random
from dataclasses import dataclass, field

from tests.faults.runs import Run
from tests.helpers import program

KINDS = ("steady", "changes", "traces", "adapt", "programs", "lossy tcp", "sparse", "linux")
# From this seed on, three more take their turn. Earlier seeds stay the gateways that they were.
_MORE_FROM = 3000
KINDS += ("queues", "queues, linux", "odd links")
# From this seed on, the first service is multipath, in these kinds of run.
MULTIPATH_FROM = 100_000
_WITH_MULTIPATH = ("steady", "changes", "changes", "odd links", "adapt", "programs")
MULTIPATH_KINDS = tuple(dict.fromkeys(f"multipath, {kind}" for kind in _WITH_MULTIPATH))
_HEADERS = {"udp": 42, "tcp": 66, "multipath": 94}


@dataclass
class _Draft:
    kind: str
    draw: random.Random
    services: list[str] = field(default_factory=list)
    links: list[dict] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    load: float = 0  # Mbit/s on the wire, both ways together
    largest_flow: float = 0

    def add_service(self, n: int) -> None:
        draw, kind = self.draw, self.kind
        protocol = "tcp" if draw.random() < 0.35 or (kind == "lossy tcp" and not n) else "udp"
        flows = draw.randint(1, 6)
        packet = draw.choice((600, 1448) if protocol == "tcp" else (160, 500, 1200))
        each_second = draw.randint(10, 45)
        if kind == "sparse" and n < 2:
            packet, each_second = draw.choice((20, 100)), draw.choice((0.4, 0.5, 1, 1.6))
        ways, own = draw.choice((["up"], ["up"], ["down"], ["up", "down"])), ""
        if kind == "programs" and not n and protocol == "udp":
            ways, flows = ["up"], flows + 2
            sent = int(each_second * flows * draw.choice((0.5, 0.97, 1)))
            own = f"server={program('sink')}, command={program('datagrams', sent, packet, flows)}"
        elif kind == "programs" and not n:
            ways, flows, packet, each_second = ["down"], 1, 1448, 3 * each_second
            own = f"server={program('web', 10**8)}, command={program('download')}"
        elif kind == "queues" and not n and draw.random() < 0.6:
            ways, flows, packet, protocol = [draw.choice(("up", "down"))], 1, 1448, "tcp"
            back, each_second = " -R" * (ways == ["down"]), 3 * each_second
            own = f'server="iperf -s", command="iperf -c $SIA_SERVER -t 99{back}"'
        mbit = flows * each_second * packet * 8e-6
        wire = mbit * (1 + (_HEADERS[protocol] + 28) / packet)
        self.load += wire * len(ways)
        self.largest_flow = max(self.largest_flow, wire / flows)
        rates = ", ".join(f"{way}={mbit:.6f}" for way in ways)
        self.services.append(
            f'self.addService("s{n}", {rates}, flows={flows}, packet={packet}, '
            f'protocol="{protocol}", priority={draw.randint(0, 2)}, {own})'
        )

    def add_multipath(self) -> None:
        """Larger than the others together, so that it is the one to be split."""
        draw, mbit = self.draw, round(self.draw.uniform(1.5, 4), 2)
        ways, own = draw.choice((["up"], ["up"], ["down"], ["down"], ["up", "down"])), ""
        if self.kind == "programs":
            ways, back = ways[:1], " -R" * (ways[0] == "down")
            rate = draw.choice(("", f" -l 4k -b {mbit * 0.6:.2f}M"))
            own = f'server="iperf -s", command="iperf -c $SIA_SERVER -t 99{back}{rate}"'
        self.load += mbit * (1 + (_HEADERS["multipath"] + 28) / 1420)
        self.services.append(
            f'self.addService("s0", {", ".join(f"{way}={mbit}" for way in ways)}, protocol="tcp", '
            f"multipath=True, flows={1 if own else draw.choice((1, 1, 1, 3))}, "
            f"priority={draw.randint(0, 2)}, {own})"
        )

    def add_link(self, n: int, part: float) -> None:
        draw = self.draw
        link = {
            "bw": round(max(self.load * part, self.largest_flow * 1.3, 0.02), 4),
            "cost": 1 + 2 * n + draw.randint(0, 1),
            "activation": draw.choice((0, 0, 0.2)),
            "delay": f"{draw.choice((0, 5, 15, 30, 60))}ms",
            "framing": draw.choice((0, 0, 28)),
        }
        if link["delay"] != "0ms" and draw.random() < 0.2:
            link["jitter"] = "3ms"
        if self.kind == "lossy tcp":
            link |= {"loss": draw.choice((0.5, 1, 2, 3)), "delay": f"{draw.choice((10, 25))}ms"}
        elif draw.random() < 0.15:
            link["loss"] = draw.choice((0.1, 0.5))
        if self.kind == "odd links" and draw.random() < 0.3:
            link |= {"loss": draw.choice((1, 3)), "loss_burst": f"{draw.choice((10, 40, 80))}ms"}
        if self.kind == "odd links" and draw.random() < 0.2:
            link["quota"] = f"{draw.choice((50, 500))} GB/month"
        self.links.append(link)

    def add_trace(self, n: int) -> None:
        """Steady with noise, and one fade."""
        draw, rate = self.draw, self.links[n]["bw"]
        start, depth = draw.randint(3, 7), draw.uniform(0.15, 0.7)
        fade = range(start, start + draw.randint(2, 5))
        rates = [rate * draw.uniform(0.97, 1.1) * (depth if t in fade else 1) for t in range(14)]
        rows = "".join(f"{t},{mbit:.5f}\n" for t, mbit in enumerate(rates))
        self.files[f"u{n}.csv"] = f"seconds,Mbit/s\n{rows}"
        self.links[n][draw.choice(("up_trace", "up_trace", "down_trace"))] = f"u{n}.csv"

    def add_changes(self) -> None:
        draw, time = self.draw, round(self.draw.uniform(1.5, 4), 2)
        choices = ["blackhole", "blackhole", "down"]
        choices += [] if "linux" in self.kind else ["capacity", "service"]
        if self.kind == "odd links":
            choices, time = ["one way", "one way", "jump", "jump", "down"], time * (time > 2.2)
        choices += ["derate"] * 5 + ["loss"] if self.kind == "adapt" else []
        for _ in range(draw.randint(1, 2)):
            what, n = draw.choice(choices), draw.choice((0, 0, len(self.links) - 1))
            target, rate = f"u{n}", self.links[n]["bw"]
            if what == "service":
                target = f"s{len(self.services) - 1}"
            way = f'direction="{draw.choice(("up", "down"))}"' if self.kind == "odd links" else ""
            there, back = {
                "one way": (f'state="blackhole", {way}', 'state="up"'),
                "jump": ('delay="300ms"', f'delay="{self.links[n]["delay"]}"'),
                "blackhole": ('state="blackhole"', 'state="up"'),
                "down": ('state="down"', 'state="up"'),
                "capacity": (f"bw={rate * draw.uniform(0.4, 0.8):.4f}", f"bw={rate}"),
                "service": ('state="stop"', 'state="start"'),
                "derate": (f"derate={draw.uniform(0.2, 0.7):.2f}", "derate=1"),
                "loss": ("loss=10", f"loss={self.links[n].get('loss', 0)}"),
            }[what]
            if what == "capacity" and any("trace" in key for key in self.links[n]):
                continue
            self.changes.append(f'self.at({time}, "{target}", {there})')
            time = round(time + draw.choice((0.3, 1, 2.5, 4)), 2)
            if draw.random() < 0.8:
                self.changes.append(f'self.at({time}, "{target}", {back})')
                time = round(time + draw.choice((0.5, 2, 3.5)), 2)


def random_run(seed: int) -> tuple[str, Run]:
    """With its kind."""
    kind = KINDS[seed % (len(KINDS) if seed >= _MORE_FROM else len(KINDS) - 3)]
    if multipath := seed >= MULTIPATH_FROM:
        kind = _WITH_MULTIPATH[seed % len(_WITH_MULTIPATH)]
    draft = _Draft(kind, draw := random.Random(seed))
    for n in range(draw.randint(2, 3)):
        if multipath and not n:
            draft.add_multipath()
        else:
            draft.add_service(n)
    parts = [draw.uniform(0.3, 0.7) for _ in range(draw.randint(1, 2))]
    for n, part in enumerate([*parts, draw.uniform(0.7, 1.3)]):
        draft.add_link(n, part)
    if kind == "traces" or (kind == "adapt" and draw.random() < 0.5):
        draft.add_trace(0)
    if kind != "steady":
        draft.add_changes()
    links = [
        f'self.addUplink("u{n}", {", ".join(f"{key}={value!r}" for key, value in link.items())})'
        for n, link in enumerate(draft.links)
    ]
    flags = ("--adapt",) * (kind == "adapt") + ("--gateway", "linux") * ("linux" in kind)
    flags += ("--queues", "service") * ("queues" in kind)
    if kind == "queues" and draw.random() < 0.3:  # a rival overloads links, and priority decides
        flags += ("--policy", "weighted")
    body = "\n".join([*links, *draft.services, *draft.changes])
    return "multipath, " * multipath + kind, Run(body, (*flags, "--shed"), draft.files)
