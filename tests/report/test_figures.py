"""The figures can be read: their colours, their labels, and the round trips that they draw."""

import itertools
import random

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from sia_testbed.boundary.packets import PING
from sia_testbed.description import limits
from sia_testbed.report.figures import bars, labels, palette, plotting, rates
from tests.verdict.site import Site
from tests.verdict.sites import LTE, OUTAGE, SMALL, WIFI, traced

# Machado, Oliveira and Fernandes's model at its full severity, on linear RGB.
SIGHT = {
    "normal": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
ROOM = 4


def seen(colour, sight):
    """In CIELAB, where a distance of about 2 can just be noticed."""
    rgb = np.array(to_rgb(colour))
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    xyz = TO_XYZ @ np.clip(SIGHT[sight] @ linear, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("sight", SIGHT)
def test_any_two_links_can_be_told_apart(sight):
    def distance(one, other):
        return np.linalg.norm(seen(one, sight) - seen(other, sight))

    fills = [palette.link_fill(n) for n in range(limits.UPLINKS)]
    for one, other in itertools.combinations(fills, 2):
        assert one["hatch"] != other["hatch"] or distance(one["facecolor"], other["facecolor"]) > 25
    assert all(distance(fill["facecolor"], fill["edgecolor"]) > 25 for fill in fills)


def test_labels_in_words_touch_neither_each_other_nor_a_line():
    draw, placed = random.Random(1), 0
    for _ in range(200):
        places = sorted(draw.uniform(0, ROOM) for _ in range(draw.randint(1, 6)))
        widths = [draw.uniform(0.4, 1.4) for _ in places]
        found = labels.in_words(places, ["change"] * len(places), widths, ROOM) or []
        placed += sorted(label.at for label in found) == places
        assert all(0 <= label.left < label.right <= ROOM for label in found)
        for one, other in itertools.permutations(found, 2):
            assert one.row != other.row or one.right < other.left or other.right < one.left
            assert one.row > other.row or not one.left < other.at < one.right
    assert placed > 160


def test_hundreds_of_changes_are_all_numbered_in_one_row():
    places = [0.2, *np.linspace(1, ROOM, 300).tolist()]
    assert labels.in_words(places[:20], ["change"] * 20, [1] * 20, ROOM) is None
    found = labels.in_numbers(places, lambda text: 0.07 * len(text), ROOM)
    ends = [[int(number) for number in label.text.split("-")] for label in found]
    assert [n for own in ends for n in range(own[0], own[-1] + 1)] == list(range(1, 302))
    assert found[0].text == "1" and found[-1].right <= ROOM
    assert all(one.right < other.left for one, other in itertools.pairwise(found))


def test_a_long_name_keeps_both_its_ends():
    cut = plotting.fitted("a-camera-with-a-rather-long-name-7", 1, 9)
    assert cut.startswith("a-cam") and cut.endswith("me-7") and plotting.text_width(cut, 9) <= 1


def test_a_service_s_round_trip_follows_it_from_link_to_link():
    series = Site(OUTAGE, notice=1).judged().series
    (alarm,) = (line for line in series["round_trips"] if line["service"] == "alarm")
    at = dict(zip(series["time"], alarm["ms"], strict=True))
    assert 20 < at[1.1] < 35  # the Wi-Fi's 10 ms each way, and its queue
    assert at[2.7] is None  # it is still sent into the blackhole, from which no ping returns
    assert 40 < at[4.1] < 50


def test_a_link_without_pings_is_not_taken_for_a_quick_one():
    def no_pings_on_lte(packets):
        packets["left"][(packets["service"] == PING) & (packets["link"] == LTE)] = np.nan

    video, alarm = Site(OUTAGE, tamper=no_pings_on_lte).judged().series["round_trips"]
    assert set(video["ms"]) == {None}  # a part of it is always on the LTE
    assert alarm["ms"][5] > 20


@pytest.mark.parametrize("stored_earlier", [False, True])
def test_the_payload_of_another_plan_is_not_drawn_as_overhead(stored_earlier):
    body = traced([(0, 1.15), (2, 0), (4, 1.15), (11, 1.15)])
    result = Site(body, duration=8, alarms=[(WIFI, 2.3, 4.5)]).judged().to_dict()
    assert result["several_plans"]
    if stored_earlier:
        del result["several_plans"]
    for axes in bars.gateway(result).axes:
        _, wire, *shares = (bar.get_width() for bar in axes.patches)
        assert 0.9 * wire < sum(shares) < wire


@pytest.mark.parametrize(("alarm", "smoothed"), [("up=0.04", False), ('up="1600bit"', True)])
def test_a_plot_says_that_it_is_smoothed(alarm, smoothed):
    result = Site(SMALL.replace("up=0.04", alarm), duration=4).judged().to_dict()
    titles = [text.get_text() for text in rates.rates(result).texts]
    assert ("Up: services, Mbit/s (sparse ones smoothed)" in titles) == smoothed
