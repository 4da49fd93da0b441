"""One connection over several links, on real packets."""

import pytest

from tests.helpers import EXAMPLES, by, measured, topology

pytestmark = [pytest.mark.emulation, pytest.mark.light]


def carried(part, service):
    return {s["link"]: s["measured_mbit"] for s in part["shares"] if s["service"] == service}


def test_the_studio_fills_its_dsl_first_and_survives_it():
    result = measured(EXAMPLES / "studio.py")
    before, after = (carried(phase, "stream") for phase in result["phases"])
    assert before == pytest.approx({"dsl": 3.65, "lte": 1.35}, abs=0.25)
    assert after == pytest.approx({"dsl": 0, "lte": 2.65}, abs=0.25)
    stream = by(result["whole_run"]["services"], "service")["stream"]
    assert 0.1 < stream["longest_stall_seconds"] < 1
    assert stream["reordering_p95_ms"] > 0


def test_an_unchanged_program_is_split_and_one_that_falls_back_fails():
    download = 'server="iperf -s", command="{}iperf -c $SIA_SERVER -t 99 -R"'
    path = topology(
        'self.addUplink("dsl", bw=2.4, delay="5ms")',
        'self.addUplink("lte", bw=4, cost=5, delay="9ms")',
        f'self.addService("split", down=3, protocol="tcp", multipath=True, {download.format("")})',
        'self.addService("plain", down=0.5, protocol="tcp", multipath=True, links="lte", '
        f"{download.format('LD_PRELOAD= ')})",
    )
    result = measured(path, code=1)
    assert carried(result, "split") == pytest.approx({"dsl": 2.25, "lte": 0.75}, abs=0.25)
    assert result["findings"] and all('"plain" down' in each for each in result["findings"])
    assert "its command did not ask for Multipath TCP" in result["findings"][0]


def test_a_small_share_holds_little_up_and_a_link_is_left_without_a_stall():
    path = topology(
        'self.addUplink("dsl", bw=3.1, delay="20ms")',
        'self.addUplink("lte", bw=4, cost=5, delay="1ms")',
        'self.addService("stream", down=3, protocol="tcp", multipath=True)',
        'self.at(3, "dsl", bw=4)',
    )
    result = measured(path)
    before, after = (carried(phase, "stream") for phase in result["phases"])
    assert (before["lte"], after["lte"]) == pytest.approx((0.12, 0), abs=0.06)
    stream = result["whole_run"]["services"][0]
    assert stream["reordering_p95_ms"] < 1000 and stream["delivered_mbit"] > 2.85
