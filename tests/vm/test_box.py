"""Where the Vagrant VM's box comes from. scripts/check-vagrant boots it."""

import hashlib
import json
import re
import shutil
import struct
import subprocess
from pathlib import Path

import pytest

VAGRANT = Path(__file__).parents[2] / "vagrant"
IMAGE = "debian-13-generic-arm64.qcow2"
DISK = b"a disk"
RIGHT = hashlib.sha512(DISK).hexdigest()
WRONG = hashlib.sha512(b"another disk").hexdigest()

# In place of Vagrant's downloader, the block copies from a folder and prints the address.
FETCH = """
source, served, folder = ARGV
begin
  path = SiaTestbed::Image.new(source).fetch("arm64", folder) do |address, to|
    puts address
    FileUtils.cp(File.join(served, File.basename(address)), to)
  end
  puts "got #{File.read(path)}"
rescue SiaTestbed::Image::Unusable => e
  puts e.message
end
"""


def ruby(library: str, program: str, *arguments: object) -> bytes:
    if not shutil.which("ruby"):
        pytest.skip("needs ruby; run scripts/setup --test")
    command = ["ruby", "-r", VAGRANT / "box" / library, "-e", program, *arguments]
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True, timeout=60)
    return done.stdout


def fetch(served: Path, source: object, checksums: str | None) -> list[str]:
    (served / IMAGE).write_bytes(DISK)
    if checksums is not None:
        (served / "SHA512SUMS").write_text(checksums)
    (served / "work").mkdir()
    return ruby("image", FETCH, source, served, served / "work").decode().splitlines()


def entries(disk: bytes, records: bytes) -> dict[bytes, bytes]:
    """The name and the contents of each of these ISO 9660 directory records."""
    found = {}
    while records and records[0]:
        sector, size, name_length = struct.unpack_from("<2xI4xI18xB", records)
        found[records[33 : 33 + name_length]] = disk[sector * 2048 :][:size]
        records = records[records[0] :]
    return found


def test_the_vagrantfile_names_no_box_of_a_registry() -> None:
    text = (VAGRANT / "Vagrantfile").read_text()
    settings = re.findall(r"\.(box|box_url|box_check_update) = (.*)", text)
    assert settings == [
        ("box", "box.name"),
        ("box_url", "box.file"),
        ("box", 'ENV["SIA_BOX"]'),
        ("box_check_update", "false"),
    ]


def test_the_only_address_is_that_of_the_verified_image() -> None:
    files = [VAGRANT / "Vagrantfile", *(VAGRANT / "box").iterdir()]
    found = [file.name for file in files for _ in re.findall(r"://\w", file.read_text())]
    assert found == ["image.rb"]


def test_by_default_the_image_is_debians_with_debians_checksum(tmp_path: Path) -> None:
    checksums = f"{WRONG}  debian-13-generic-amd64.qcow2\n{RIGHT}  {IMAGE}\n"
    debian = "https://cloud.debian.org/images/cloud/trixie/latest"
    expected = [f"{debian}/SHA512SUMS", f"{debian}/{IMAGE}", "got a disk"]
    assert fetch(tmp_path, "", checksums) == expected


@pytest.mark.parametrize("remote", [True, False])
@pytest.mark.parametrize(
    ("checksums", "outcome"),
    [
        (f"{RIGHT} *{IMAGE}\r\n", "got a disk"),
        (f"{WRONG}  {IMAGE}\n{RIGHT}  other.qcow2\n", "does not match its checksum"),
        (f"{RIGHT}  {IMAGE}.xz\n{RIGHT}  old-{IMAGE}\n", "has no checksum"),
        ("<html>Sign in to this network</html>", "has no checksum"),
    ],
    ids=["right", "wrong", "of other files", "not a list"],
)
def test_an_image_is_taken_only_with_its_checksum(
    tmp_path: Path, remote: bool, checksums: str, outcome: str
) -> None:
    assert outcome in fetch(tmp_path, "http://127.0.0.1/" if remote else tmp_path, checksums)[-1]


def test_a_folder_without_checksums_is_refused(tmp_path: Path) -> None:
    assert fetch(tmp_path, tmp_path, None) == [f"There is no file {tmp_path}/SHA512SUMS."]


def test_a_rebuilt_image_makes_a_new_box(tmp_path: Path) -> None:
    ids = []
    for checksum in RIGHT, RIGHT, WRONG:
        (tmp_path / "SHA512SUMS").write_text(f"{checksum}  {IMAGE}\n")
        ids.append(ruby("image", "print SiaTestbed::Image.new(ARGV[0]).id", tmp_path))
    assert ids[0] == ids[1] != ids[2]


def test_the_seed_is_a_volume_that_makes_vagrants_user() -> None:
    disk = ruby("seed", 'STDOUT.binmode.write(SiaTestbed::Seed.disk(["one", "two"], 1234))')
    descriptor = disk[16 * 2048 :]
    assert (descriptor[:6], descriptor[40:72].strip()) == (b"\1CD001", b"cidata")
    files = entries(disk, entries(disk, descriptor[156:190])[b"\0"])
    assert json.loads(files[b"META-DATA;1"])["instance-id"]
    heading, settings = files[b"USER-DATA;1"].splitlines()
    (user,) = json.loads(settings)["users"]
    assert (heading, user["name"], user["uid"]) == (b"#cloud-config", "vagrant", 1234)
    assert user["ssh_authorized_keys"] == ["one", "two"]


def test_build_box_replaces_nothing(tmp_path: Path) -> None:
    (tmp_path / "SHA512SUMS").write_text("mine")
    command = [VAGRANT.parent / "scripts/build-box", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, "give a new folder" in done.stderr) == (2, True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
