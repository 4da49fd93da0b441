import random
from types import SimpleNamespace

from sia_testbed_controller.links.quality import Loss

SEEDS = range(200)
PROBES_A_SECOND = 25


def estimate(seed, *spells):
    """Of a link that declares no loss, after spells of (seconds, loss)."""
    draw, loss = random.Random(seed), Loss(SimpleNamespace(loss=0, burst=0, probe=0.04))
    missing = 0
    for seconds, odds in spells:
        for _ in range(seconds * PROBES_A_SECOND):
            if draw.random() < odds:
                missing += 1
            else:
                loss.heard(missing)
                missing = 0
            loss.update()
    return loss.part


def test_a_loss_that_is_over_leaves_no_remainder_in_the_estimate():
    assert [seed for seed in SEEDS if estimate(seed, (4, 0), (10, 0.2), (8, 0))] == []


def test_a_loss_that_has_only_fallen_is_still_known():
    found = [estimate(seed, (4, 0), (10, 0.3), (20, 0.05)) for seed in SEEDS[:50]]
    assert all(0.01 < part < 0.12 for part in found)
