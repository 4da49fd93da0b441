"""A multipath service has queues of its own, and is refused where it cannot be steered."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from sia_testbed import BadInput, experiment, plugin
from sia_testbed.cli.emulating import compare, run, shell
from sia_testbed.cli.exporting import export
from sia_testbed.cli.solving import solve
from tests.helpers import gateway, topology

LINKS = 'self.addUplink("dsl", bw=8, cost=1); self.addUplink("lte", bw=6, cost=5)'
UPLOAD = 'self.addService("upload", up=10, protocol="tcp", multipath=True)'


def invoke(command, *flags, services=UPLOAD):
    words = [str(topology(LINKS, services)), *flags]
    return CliRunner().invoke(command, words, catch_exceptions=False)


@pytest.mark.parametrize(
    ("command", "flags", "cause"),
    [
        (run, "--gateway linux", "--gateway linux cannot steer subflows"),
        (compare, "--gateway linux --queues shared", "--gateway linux cannot steer subflows"),
        (export, "--format nftables --out files", "export cannot steer subflows"),
        (export, "--format mwan3 --out files", "export cannot steer subflows"),
        (run, "--queues shared", "with --queues shared nothing would hold"),
        (shell, "--queues shared", "with --queues shared nothing would hold"),
        (compare, "--steering hash", "--steering hash would not keep"),
        (solve, "--steering hash --rules files", "--steering hash would not keep"),
    ],
)
def test_what_cannot_steer_subflows_is_refused(command, flags, cause):
    with pytest.raises(BadInput, match=f'service "upload" is multipath, and {cause}.*; leave'):
        invoke(command, *flags.split())
    assert not Path("files").exists()


@pytest.mark.parametrize("command", [run, compare, shell])
def test_a_network_gets_a_queue_for_each_service(monkeypatch, command):
    def stop(found, setup):
        raise BadInput(f"queues: {found.queues}")

    monkeypatch.setattr(experiment, "_require_machine", stop)
    with pytest.raises(BadInput, match="queues: service"):
        invoke(command)


def test_so_does_that_of_mn(monkeypatch):
    monkeypatch.setattr(plugin, "mininet_topo", lambda found, activate: (found, *activate.args))
    assert [each.queues for each in plugin.topo_for_mn(gateway(LINKS, UPLOAD))] == ["service"] * 2


def test_its_rule_plan_has_queues_in_place_of_meters():
    program = 'self.addService("sync", up=1, command="true")'
    invoke(solve, "--solver", "highs", "--rules", "rules.json", services=f"{UPLOAD}; {program}")
    rules = json.dumps(json.loads(Path("rules.json").read_text()))
    assert '"queues"' in rules
    assert '"meter' not in rules


def test_a_sparse_service_cannot_be_multipath():
    with pytest.raises(BadInput, match=r'topology.py:7: service "tick": multipath: .* down .*; '):
        gateway(LINKS, 'self.addService("tick", up=1, down=0.02, protocol="tcp", multipath=True)')
