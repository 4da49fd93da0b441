"""Parts of flows and the delay of reordering, which only a multipath service has."""

from sia_testbed.report import sheets, tables, words
from tests.verdict.site import Site
from tests.verdict.sites import UPLOAD, stalled

CAMERA = 'self.addService("camera", up=0.2, flows=1, links="lte")\n'


def test_a_multipath_service_shows_its_parts_and_its_reordering():
    result = Site(UPLOAD + CAMERA, 2, in_order=stalled(0.4, 0.7)).judged().to_dict()
    flows = [cells[3] for cells, _ in tables.phase_table(result, result).rows]
    assert flows == ["0.75", "0.25", "1", "1"]
    (note,) = tables.whole_run_table(result).notes
    assert note.startswith("Reordering delayed upload up by 7 ms at the median, and 1")
    assert note.endswith("Its longest stall took 0.30 s.")
    upload, camera = sheets.sheets(result, None)["whole_run"]
    assert list(upload)[-4:-1] == [
        "reordering_median_ms",
        "reordering_p95_ms",
        "longest_stall_seconds",
    ]
    assert camera["reordering_p95_ms"] is None


def test_other_runs_show_nothing_of_it():
    result = Site('self.addUplink("lte", bw=1)\n' + CAMERA, 2).judged().to_dict()
    assert result["whole_run"]["services"][0]["reordering_p95_ms"] is None
    assert not tables.whole_run_table(result).notes
    assert list(sheets.sheets(result, None)["whole_run"][0])[-2:] == [
        "unshed_loss_percent",
        "limits",
    ]


def test_parts_of_flows_are_counted_in_words():
    counts = [words.count(number, "flow") for number in (0.07, 1.0, 1234.5, 2)]
    assert counts == ["0.07 flows", "1 flow", "1,234.5 flows", "2 flows"]
