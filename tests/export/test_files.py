import os
from pathlib import Path

import pytest
from uciparse.uci import UciConfigLine, UciFile, UciListLine, UciOptionLine

from sia_testbed import BadInput, solve
from sia_testbed.export import mwan3, nftables, queues, trial
from sia_testbed.export.standby import solve_ahead
from sia_testbed.planning.events import LinkChanged
from sia_testbed.planning.planner import Planner
from sia_testbed.solver.solution import Options
from tests.helpers import command, gateway, topology

HOSTILE = 'it\'s $(touch x) "a" `b` \\'
SITE = f"""
    self.addUplink({HOSTILE!r}, bw=5, cost=1, device="wan1", via="192.0.2.1")
    self.addUplink("lte", bw=10, cost=6, device="wan2", via="198.51.100.1")
    self.addUplink("spare", bw=4, cost=9, device="wan3", via="203.0.113.1")
    self.addService({HOSTILE!r}, up=6, flows=6,
        match=dict(dst="203.0.113.64/26", dport=[554, "5000-5010"]))
    self.addService("ssh", down=1, flows=2, protocol="tcp", match=dict(dport=22), priority=1)
"""


def standby(*bodies):
    return solve_ahead(gateway(*bodies), Planner(Options()))


def plans(files):
    rows = (line.split() for line in files["plans.conf"].splitlines() if line and line[0] != "#")
    return {(dead, service): "".join(sorted(links)) for dead, service, *links in rows}


def test_every_combination_of_few_links_is_solved_ahead():
    found = plans(nftables.files(standby(SITE)))
    dead = ("none", "1", "2", "1,2", "1,2,3")
    assert [found[key, "1"] for key in dead] == ["111122", "222222", "111133", "000333", "000000"]
    assert len({key for key, _ in found}) == 8 + 1


def test_of_many_links_only_single_failures_are():
    more = 'for n in (4, 5): self.addUplink(f"u{n}", bw=1, cost=20, device=f"wan{n}")'
    assert len(standby(SITE, more).plans) == 1 + 5


def test_a_connection_has_one_link_for_both_directions():
    found = standby(
        'self.addUplink("a", up=1.1, down=9); self.addUplink("b", bw=9, cost=3)',
        'self.addService("call", up=2, down=2, flows=2)',
    )
    assert found.first.allocation[:, 0].tolist() == [[1, 1], [1, 1]]
    assert found.first.cost == 8


def test_the_emulation_runs_the_same_files_but_for_devices_and_addresses():
    def rest(files):
        begin, end = "devices and addresses: begin", "devices and addresses: end"
        return {n: (text.partition(begin)[0], text.partition(end)[2]) for n, text in files.items()}

    ours = nftables.files(standby(SITE))
    emulated = trial.Exported(trial.emulated(gateway(SITE)), Planner(Options())).orders().texts
    assert ours != emulated
    assert rest(ours) == rest(emulated)


def test_the_routers_plans_are_dated_by_its_news_even_if_that_is_read_all_at_once():
    found = trial.emulated(gateway(SITE))
    live, link = trial.Exported(found, Planner(Options())), found.uplinks[0].name
    states = {2: "down", 5: "held", 6: "up"}
    assert live.learn([LinkChanged(time, link, state, "") for time, state in states.items()])
    followed = [(each.time, each.gateway.uplinks[0].state) for each in live.decisions]
    assert followed == [(0, "up"), (2, "down"), (6, "up")]


def test_queues_are_exported_for_each_plan_and_only_when_asked_for():
    assert "queues.conf" not in nftables.files(standby(SITE))
    done = command(
        "export", topology(SITE), "--format", "nftables", "--out", "o", "--queues", "service"
    )
    assert "shapes only the way up" in done.stdout
    rows = (line.split() for line in Path("o/queues.conf").read_text().splitlines())
    rates = {
        tuple(row[:3]): (int(row[3]), int(row[5]))
        for row in rows
        if len(row) == 9 and row[0] != "#"
    }
    # Four flows of 1.035 Mbit/s on the wire, with their margin; and all six once that link is dead.
    assert rates["none", "1", "11"] == (4_349_000, 4_950_000)
    assert rates["1", "2", "11"] == (6_522_500, 9_900_000)
    assert not any(dead == link for dead, link, _ in rates)
    assert "meta priority set 1:12" in Path("o/ruleset.nft").read_text()
    refused = command(
        "export", "topology.py", "--format", "mwan3", "--out", "m", "--queues", "service"
    )
    assert (refused.returncode, "mwan3 does not shape" in refused.stderr) == (2, True)


def test_a_service_that_has_left_a_slow_link_is_not_left_in_debt_there():
    found = gateway(
        'self.addUplink("radio", bw=0.3); self.addUplink("lte", bw=1, cost=2)',
        'self.addService("s", up=0.2, flows=1)',
    )
    assert queues.classes(found, solve(found), 1)[-1].rate == 12_000


def sections(text):
    found = {}
    for line in UciFile.from_text(text).lines:
        if isinstance(line, UciConfigLine):
            assert line.name not in found
            own = found[line.name] = {"kind": line.section}
        elif isinstance(line, UciOptionLine):
            own[line.name] = line.value
        elif isinstance(line, UciListLine):
            own.setdefault(line.name, []).append(line.value)
    return found


def test_mwan3_gets_the_plan_within_its_limits():
    done = command("export", topology(SITE), "--format", "mwan3", "--out", "out")
    assert "has not been run on OpenWrt" in done.stdout
    assert '2 to 6 on "it' in done.stdout
    found = sections(Path("out/mwan3").read_text())
    rules = [section for section in found.values() if section["kind"] == "rule"]
    assert [(rule.get("proto"), rule.get("dest_port")) for rule in rules] == [
        ("udp", "554,5000:5010"),
        ("tcp", "22"),
        (None, None),
    ]
    members = [found[name] for name in found[rules[0]["use_policy"]]["use_member"]]
    assert [(m["interface"], m["metric"], m["weight"]) for m in members] == [
        ("wan1", "1", "4"),
        ("wan2", "1", "2"),
        ("wan3", "2", "1"),
    ]
    for name, section in found.items():
        assert len(name) <= 15 or section["kind"] == "member"
        assert section["kind"] != "interface" or (section["enabled"], len(section["track_ip"])) == (
            "1",
            1,
        )


@pytest.mark.parametrize(("flows", "part", "ends"), [(10, 0.5, (2, 8)), (1000, 0.3, (272, 329))])
def test_how_far_a_random_choice_strays(flows, part, ends):
    assert mwan3.likely(flows, part) == ends


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (', device="wan2"', "", 'uplink "lte": a router needs its device'),
        ('"wan2"', '"wan1"', "have one device"),
        ('"wan2"', '"a; reboot"', "is no interface"),
        (", match=dict(dport=22)", "", 'service "ssh": a router needs to know its packets'),
        ("dport=22", "port=22", 'unknown key "port"; did you mean'),
        ("dport=22", "dport='22; flush ruleset'", "takes no unit|not a finite number"),
        ("dport=22", "dst='2001:db8::1'", "is no IPv4 address"),
    ],
)
def test_what_a_router_needs_is_asked_for(old, new, message):
    with pytest.raises(BadInput, match=message):
        nftables.files(standby(SITE.replace(old, new)))


def test_export_replaces_no_file_that_was_edited():
    words = "export", topology(SITE), "--format", "nftables", "--out", "out"
    assert [command(*words).returncode for _ in range(2)] == [0, 0]
    assert os.access("out/gateway.sh", os.X_OK)
    Path("out/routes.conf").write_text("mine")
    assert (command(*words).returncode, Path("out/routes.conf").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("line", "flag"), [("pass", "--adapt"), ('self.at(2, "lte", bw=3)', "--shed")]
)
def test_the_linux_gateway_refuses_what_it_cannot_do(line, flag):
    done = command("run", topology(SITE, line), "--gateway", "linux", flag)
    assert (done.returncode, "--gateway linux" in done.stderr) == (2, True)
