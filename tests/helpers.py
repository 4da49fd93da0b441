import json
import random
import subprocess
import sys
import textwrap
from pathlib import Path

import sia_testbed
from tests.noise import LAST_RUN, skip_if_taken_over

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "topologies"
COMMAND = str(Path(sys.executable).with_name("sia-testbed"))
HEAD = "from sia_testbed import GatewayTopo\n\n\nclass Site(GatewayTopo):\n    def build(self):\n"
FIRST_LINE = HEAD.count("\n") + 1

SPLIT = """
    self.addUplink("wifi", bw=5, cost=1)
    self.addUplink("lte", bw=10, cost=6)
    self.addService("video", up=6, flows=6)
"""


def topology(*bodies, name="topology.py"):
    """Write a topology file whose build() is the given lines."""
    lines = "\n".join(textwrap.dedent(body).strip() for body in bodies)
    path = Path(name)
    path.write_text(
        HEAD + textwrap.indent(lines, " " * 8) + '\n\n\ntopos = {"site": Site}\n', "utf-8"
    )
    return path


def gateway(*bodies):
    return sia_testbed.load(topology(*bodies))


def packed(seed, services, links, percent):
    """A gateway of few, unlike flows, which takes a solver long once it is nearly full."""
    draw = random.Random(seed)
    rates = [round(draw.uniform(2, 5), 2) for _ in range(links)]
    lines = [
        f'self.addUplink("l{i}", bw={rate}, cost={draw.uniform(1, 4):.2f}, '
        f'activation={draw.uniform(0.5, 3):.2f}, delay="5ms")'
        for i, rate in enumerate(rates)
    ]
    weights = [draw.uniform(0.3, 2) for _ in range(services)]
    mbit = [weight / sum(weights) * sum(rates) * percent / 100 for weight in weights]
    lines += [
        f'self.addService("s{j}", up={mbit[j]:.3f}, down={mbit[-j]:.3f}, '
        f"flows={draw.choice([1, 2, 3])}, packet={draw.choice([600, 1200])}, "
        f"priority={draw.choice([0, 1, 2])})"
        for j in range(services)
    ]
    return "\n".join(lines)


def command(*arguments, prefix=(), **options):
    words = [*prefix, COMMAND, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=120, **options)


def measured(*arguments, code=0, **options):
    """The result of `run --json`, which must exit with `code`.

    An inconclusive run says nothing of the gateway, so it is made again. A failed one is not.
    """
    LAST_RUN.clear()
    for _ in range(3):
        done = command("run", *arguments, "--json", "--force", **options)
        if done.returncode == code or done.returncode != 4 or not done.stdout:
            break
    else:
        skip_if_taken_over(json.loads(done.stdout))
    assert done.returncode == code, done.stderr + str(
        done.stdout and json.loads(done.stdout)["findings"]
    )
    LAST_RUN.append(json.loads(done.stdout))
    return LAST_RUN[0]


def flows(plan):
    return {(s.service, s.direction, s.link): s.flows for s in plan.shares}


def by(rows, *keys):
    """Rows by one key, or by a tuple of several."""
    return {row[keys[0]] if len(keys) == 1 else tuple(row[k] for k in keys): row for row in rows}


def program(*words):
    """Source text for a `command` or `server`: a role of tests/data/programs/exchanges.py."""
    return repr([sys.executable, str(ROOT / "tests/data/programs/exchanges.py"), *map(str, words)])


def rates(rows):
    return [row["measured_mbit"] for row in rows]
