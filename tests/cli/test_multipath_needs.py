"""What a machine lacks for a multipath service is exit 4, with the remedy."""

import pytest
from click.testing import CliRunner

from sia_testbed import NoAnswer, doctor, processes, run
from sia_testbed.boundary.needs import Need
from sia_testbed.cli import housekeeping
from sia_testbed.emulation import kernel, multipath
from tests.helpers import gateway

LINK = 'self.addUplink("dsl", bw=8)'
UPLOAD = 'self.addService("upload", up=1, protocol="tcp", multipath=True, {})'


@pytest.mark.parametrize(
    ("sysctls", "version", "root", "said"),
    [
        (None, (6, 12), True, "lacks Multipath TCP .*Vagrant VM"),
        (["enabled"], (5, 15), True, "takes no path manager .*Vagrant VM"),
        (["enabled", "pm_type"], (6, 1), False, "run the command with sudo"),
    ],
)
def test_a_kernel_that_cannot_carry_it_says_why(
    tmp_path, monkeypatch, sysctls, version, root, said
):
    folder = tmp_path / "mptcp"
    for name in sysctls or ():
        folder.mkdir(exist_ok=True)
        (folder / name).touch()
    monkeypatch.setattr(multipath, "_SYSCTLS", folder)
    monkeypatch.setattr(multipath, "_version", lambda: version)
    monkeypatch.setattr(kernel, "is_true_root", lambda: root)
    with pytest.raises(NoAnswer, match=said):
        multipath.prepare(gateway(LINK, UPLOAD.format("")), {}, tmp_path)


@pytest.fixture
def without_mptcpize(monkeypatch):
    find = processes.find
    monkeypatch.setattr(processes, "find", lambda name: None if name == "mptcpize" else find(name))


@pytest.mark.usefixtures("without_mptcpize")
def test_a_program_needs_mptcpize(monkeypatch):
    monkeypatch.setattr(doctor.needs, "needs", list)
    with pytest.raises(NoAnswer, match="sudo apt-get install mptcpize"):
        run(gateway(LINK, UPLOAD.format('command="true"')))


@pytest.mark.usefixtures("without_mptcpize")
@pytest.mark.parametrize(("flags", "code"), [([], 0), (["--multipath"], 4)])
def test_doctor_requires_it_only_when_asked(monkeypatch, flags, code):
    monkeypatch.setattr(doctor.needs, "needs", list)
    monkeypatch.setattr(doctor, "_engine", lambda name, _: Need(name, True, ""))
    monkeypatch.setattr(doctor, "_kernel", lambda **_: [])
    monkeypatch.setattr(doctor, "_traffic", lambda **_: Need("traffic", True, ""))
    done = CliRunner().invoke(housekeeping.doctor, flags)
    assert (done.exit_code, "apt-get install mptcpize" in done.output) == (code, True)
