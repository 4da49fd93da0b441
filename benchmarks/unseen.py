"""Two shapes that were made up after the solver was tuned, beside all four peers.

python benchmarks/unseen.py
"""

import math
import random

import contest

from sia_testbed import GatewayTopo

SEEDS, SECONDS = range(1, 4), 10


def district(seed: int, masts: int = 25, sensors: int = 150) -> dict:
    """An instance. Sensors lie in clusters, and a unit costs more and takes more the farther its
    mast is. A few sensors ask for far more than the rest, and masts come in two sizes."""
    draw = random.Random(seed)
    towns = [(draw.random(), draw.random()) for _ in range(5)]
    places = [[draw.gauss(x, 0.12) for x in draw.choice(towns)] for _ in range(sensors)]
    sites = [(draw.random(), draw.random()) for _ in range(masts)]
    distance = [[math.dist(site, place) for place in places] for site in sites]
    demand = [[min(int(3 * draw.paretovariate(1.4)), 90) for _ in range(2)] for _ in places]
    sizes = [draw.choice((1, 1, 3)) for _ in sites]
    totals = [1.3 * sum(column) / sum(sizes) for column in zip(*demand, strict=True)]
    return {
        "capacity": [[int(size * total) for total in totals] for size in sizes],
        "demand": demand,
        "unit_cost": [
            [[round(1 + 8 * d, 1), round(2 + 3 * d, 1)] for d in row] for row in distance
        ],
        "activation_cost": [10 + 5 * size for size in sizes],
        "overhead": [[[round(d / 4, 2), 0] for d in row] for row in distance],
    }


class Bonded(GatewayTopo):
    """A gateway. Nine nearly equal SIMs of three carriers, each with a data cap, and a dear
    satellite. All services go both ways, and the calls may not be split."""

    def build(self, seed: int = 1) -> None:
        draw = random.Random(seed)
        for n in range(9):
            up = round(draw.uniform(2.8, 3.2), 1)
            prices = {"cost": (2, 2.5, 3)[n % 3], "activation": 0.4}
            self.addUplink(f"sim{n}", up=up, down=2 * up, quota="1500 GB/month", **prices)
        self.addUplink("satellite", up=30, down=60, cost=11, activation=1.5, framing=60)
        for n in range(20):
            rate = round(draw.uniform(0.05, 0.3), 2)
            self.addService(f"call{n}", up=rate, down=rate, flows=2, packet=200, split=False)
        for n in range(25):
            up, down = (round(draw.lognormvariate(mean, 0.7), 2) for mean in (-0.4, 0))
            flows, duty = draw.randint(1, 6), draw.choice((0.3, 1))
            self.addService(f"data{n}", up=up, down=down, flows=flows, duty=duty, protocol="tcp")


topos = {"bonded": Bonded}


def main() -> None:
    shapes = {
        "district": [contest.generated(__file__, "district", seed) for seed in SEEDS],
        "bonded": [contest.gateway(__file__, f"bonded,{seed}") for seed in SEEDS],
    }
    contest.heading("shape", "our gaps", *contest.PEERS)
    for name, makers in shapes.items():
        own = contest.run("ours", makers, SECONDS)
        costs = [contest.dearer(own, contest.run(peer, makers, SECONDS)) for peer in contest.PEERS]
        contest.row(name, ", ".join(f"{found.gap:.2%}" for found in own), *costs)


if __name__ == "__main__":
    main()
