"""Each cause, injected."""

import pytest

from tests.helpers import SPLIT, measured, program, topology

pytestmark = pytest.mark.emulation


def test_each_drop_is_named_where_it_happens():
    bursty = f"flows=1, server={program('sink')}, command={program('bursts', 90, 1200)}"
    path = topology(
        'self.addUplink("wide", bw=50); self.addUplink("shallow", bw=5, buffer="20kB")',
        'self.addUplink("counted", bw=5, pps=120)',
        'self.addUplink("short", bw=2, max_queue_size=3)',
        'self.addUplink("left", bw=0.6, cost=0); self.addUplink("right", bw=0.6, cost=0)',
        f'self.addService("metered", up=1, burst="20kB", links="wide", {bursty})',
        f'self.addService("held", up=1, links="shallow", {bursty})',
        f'self.addService("limited", up=1, links="counted", {bursty})',
        'self.addService("queued", up=1.5, flows=1, packet=20000, links="short")',
        'self.addService("single", up=1, flows=2, links=["left", "right"],',
        f"    server={program('sink')}, command={program('datagrams', 100, 1200, 1)})",
    )
    result = measured(path, "--duration", 6, code=1)
    causes = [
        ('"metered"', "its meters took", "(20,000 bytes)"),
        ('"held"', "its meters took"),
        ('"limited" up on "counted"', "packet limits (pps=120"),
        ('"queued" up on "short"', "full queues (max_queue_size=3"),
        ('"single"', "too few or too unequal", "it has 1, and the largest carries 100%"),
    ]
    for words in causes:
        assert any(all(word in each for word in words) for each in result["findings"]), words
    counted = [{k for k, n in row["dropped"].items() if n} for row in result["services"]]
    assert counted[:4] == [{"meter"}, {"meter"}, {"packet_limit"}, {"link_queue"}]


@pytest.mark.light
def test_a_refused_connection_is_not_silence():
    path = topology(SPLIT, 'self.addService("app", up=1, command="curl -m 2 $SIA_SERVER; true")')
    assert "but no payload" in measured(path, "--duration", 3.5, code=4)["findings"][0]


@pytest.mark.light
def test_a_move_is_counted_when_a_link_outgrows_another():
    result = measured(topology(SPLIT, 'self.at(1.5, "wifi", bw=50)'), "--duration", 3.5)
    assert result["phases"][1]["moved_flows"] == 2
