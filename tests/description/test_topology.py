import codecs
from pathlib import Path

import pytest

from sia_testbed import BadInput, load
from tests.helpers import FIRST_LINE, HEAD, SPLIT, gateway, topology


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            'self.addService("camera", up=1, flow=3)',
            'service "camera": unknown option "flow"; did you mean "flows"?',
        ),
        ('self.addService("a", up=1, links=["wfi"])', 'unknown uplink "wfi"; did you mean "wifi"?'),
        ('self.addService("a", up=-1)', "up: -1 is negative"),
        ('self.addService("a", up=float("nan"))', "not a finite number"),
        ('self.addService("a")', "demands no rate"),
        ('self.addService("a", up=1, flows=2.5)', "give a whole number"),
        ('self.addService("a", up=1, flows=10**6)', "1 to 1,000"),
        ('self.addService("a", up=1, packet=65508)', "give 1 to 65507 bytes"),
        ('self.addService("a", up=1, packet=1449, protocol="tcp")', "give 1 to 1448 bytes"),
        ('self.addService("a", up=1, burst="1MB")', 'give "command" too'),
        ('self.addUplink("x", bw=1, mtu=100)', "140 to 65,535"),
        ('self.addUplink("x", bw=1, buffer=9000, max_queue_size=9)', "keep one"),
        ('self.addService("a", up=1, protocol="tpc")', 'did you mean "tcp"?'),
        ('self.addService("a", up=1, needs={"cpu": 1})', "no uplink has it"),
        ('self.addService("a", up=1, server="true")', 'give "command" too'),
        ('self.addService("a", up=1, host="h9")', 'unknown node "h9"'),
        ('self.addService("video", up=1)', "that name is taken"),
        ('self.addService("a\\nb", up=1)', "control character"),
        (
            '[self.addService(f"s{n}", up=1, flows=1) for n in range(10**9)]',
            "limit of 1,000 services",
        ),
        ('[self.addService(f"s{n}", up=1, flows=999) for n in range(99)]', "limit of 10,000 flows"),
        ('[self.addUplink(f"u{n}", bw=1) for n in range(99)]', "limit of 32 uplinks"),
        ('self.addUplink("x")', "no capacity"),
        ('self.addUplink("x", bw=1, delay=5)', 'give a unit, as in "5ms"'),
        ('self.addUplink("x", bw=1, jitter="5ms")', "more than the delay"),
        ('self.addUplink("x", bw=1, derate=2)', "up to 1"),
        ('self.addUplink("x", bw=1, buffer=100)', "no full packet"),
        ('self.addUplink("x", bw=1, cost={"upp": 1})', 'did you mean "up"?'),
        ('self.addUplnk("x", bw=1)', 'did you mean "addUplink"?'),
        ('self.at(2, "lt", state="down")', 'did you mean "lte"?'),
        ('self.at(2, "video", state="down")', "only starts or stops"),
        ('self.at(2, "lte")', "nothing changes"),
        ('self.addHost("h1")', "no way to the gateway"),
        ('self.addHost("cloud")', "that name is taken"),
        ('self.addHost("h1", ip="10.200.0.1/8")', "kept for the services"),
        ('self.addLink(self.addHost("h1"), self.gateway, bw=5)', '"bw" would not be applied'),
        ('s = self.addSwitch("s1"); self.addLink(s, "gw"); self.addLink(s, "gw")', "closes a loop"),
        ("1 / 0", "ZeroDivisionError"),
        ("self.addUplink(]", "mend the Python syntax"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(line, message):
    with pytest.raises(BadInput) as raised:
        gateway(SPLIT, line)
    assert str(raised.value).startswith(f"topology.py:{FIRST_LINE + 3}: ")
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
    ],
)
def test_encodings_and_line_ends_read_alike(mark, encoding):
    path = topology(SPLIT, 'self.addService("caméra 東", up=1)')
    clean = load(path)
    path.write_bytes(mark + path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert load(path) == clean


def test_a_code_page_is_not_guessed():
    path = topology('self.addUplink("café", bw=1)')
    path.write_bytes(path.read_text("utf-8").encode("cp1252"))
    with pytest.raises(BadInput, match=f":{FIRST_LINE}: byte 0xe9 .* save the file as UTF-8"):
        load(path)


def test_a_declared_encoding_is_honoured():
    path = topology(SPLIT.replace("wifi", "café"))
    path.write_bytes(b"# coding: cp1252\n" + path.read_text("utf-8").encode("cp1252"))
    assert load(path).uplinks[0].name == "café"


def test_a_file_may_use_dataclasses():
    path = topology(SPLIT)
    extra = "from dataclasses import dataclass\n@dataclass\nclass A:\n    n: 'int'\n"
    path.write_text(extra + path.read_text())
    assert load(path).name == "Site"


def test_a_huge_file_is_refused():
    Path("big.py").write_text("#" * 2_000_001)
    with pytest.raises(BadInput, match="limit of 2 MB"):
        load("big.py")


def test_choosing_a_topology_and_passing_arguments():
    Path("two.py").write_text(
        HEAD.replace("(self)", "(self, bw=1, flows=2)")
        + '        self.addUplink("a", bw=bw)\n        self.addService("s", up=1, flows=flows)\n'
        + "class Other(Site):\n    pass\n"
    )
    chosen = load("two.py", "site,2.5Mbit,flows=7")
    assert (chosen.uplinks[0].down, chosen.services[0].flows) == (2.5, 7)
    for choice, message in (
        (None, "pick one with --topo"),
        ("sight", 'mean "site"'),
        ("site,x=1", "--topo"),
    ):
        with pytest.raises(BadInput, match=message):
            load("two.py", choice)


def test_a_service_that_starts_later_is_stopped_at_first():
    found = gateway(SPLIT, 'self.at(4, "video", state="stop"); self.at(2, "video", state="start")')
    assert not found.services[0].running
    assert found.after(found.changes[:1]).services[0].running


def test_a_host_with_an_awkward_name_gets_a_plain_one():
    found = gateway(
        SPLIT,
        'self.addHost("$(pump) №1"); self.addLink("$(pump) №1", self.gateway)',
        'self.addService("s", up=1, host="$(pump) №1")',
    )
    assert list(found.lan.hosts) == [found.services[1].host] == ["node1"]


@pytest.mark.parametrize(
    ("name", "content", "what"),
    [
        ("links.csv", b"open('ran','w'),2\n", "a table"),
        ("links.CSV", b"caf\xe9;3\n", "a table"),
        ("site.yml", b"links: open('ran','w')\n", "YAML"),
        ("links.txt", b"open('ran','w')\n", "neither Python nor JSON"),
        ("links.xlsx", b"PK\x03\x04\x14\x00\xff", "a spreadsheet"),
        ("renamed.py", b"PK\x03\x04\x14\x00\xff", "a spreadsheet"),
    ],
)
def test_another_format_is_named_and_never_run(name, content, what):
    Path(name).write_bytes(content)
    with pytest.raises(BadInput, match=f"this is {what}; the accepted formats are .*Python.*JSON"):
        load(name)
    assert not Path("ran").exists()


def test_a_topology_needs_no_suffix():
    assert load(topology(SPLIT, name="site")).name == "Site"


@pytest.mark.parametrize("ending", ["", "topos = {'chain': lambda: Chain()}"])
def test_a_plain_topo_is_shown_lines_that_make_a_gateway(ending):
    Path("t.py").write_text(f"from mininet.topo import Topo\nclass Chain(Topo): pass\n{ending}")
    with pytest.raises(BadInput, match=r"t\.py:2: Chain is a plain Mininet Topo") as raised:
        load("t.py")
    shown = [line[4:] for line in str(raised.value).splitlines() if line.startswith("    ")]
    Path("t.py").write_text("\n".join(shown))
    assert load("t.py").name == "Chain"
