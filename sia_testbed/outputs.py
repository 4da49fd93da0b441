"""Which files a command may replace: those that it wrote, and that nobody has changed since.

A folder of ours has a hidden record of its files' checksums. Where there is no record, a file is
recognised by its first bytes. That goes for a single file, such as that of `--junit`, and for a
folder that was stored or copied without its record.
"""

import contextlib
import hashlib
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from . import files
from .errors import BadInput

_HEAD_BYTES = 2_000  # every signature is within them, past a long name too
_RECORD = rb"[0-9a-f]{64}  "
_DESCRIPTORS = (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))  # links such as /dev/stdout


@dataclass(frozen=True)
class Kind:
    """What one command keeps in a folder."""

    record: str  # the name of its file of checksums
    signatures: Mapping[str, bytes]  # by glob: a regular expression for a file's first bytes
    anchors: tuple[str, ...]  # without a record, a folder is ours only if it has one of these


class Folder:
    def __init__(self, path: Path, kind: Kind) -> None:
        self.path, self._kind, self._record = path, kind, path / kind.record

    def own(self) -> dict[str, str]:
        """The checksums of our files, by name."""
        if not self._is_plain_file(self._kind.record):
            return {name: self._checksum(name) for name in self._recognised()}
        lines = _read(self._record).decode(errors="replace").splitlines()
        listed = (line.partition("  ")[::2] for line in lines)
        return {
            name: checksum
            for checksum, name in listed
            if self._is_plain_file(name) and self._checksum(name) == checksum
        }

    def require_free(self, names: Iterable[str]) -> dict[str, str]:
        """Refuse unless all these can be written with no loss to the user. Returns `own`."""
        files.check_writable(self.path)
        if os.path.lexists(self._record):
            require_replaceable(self._record, _RECORD)
        own = self.own()
        for name in names:
            path = self.path / name
            if link := self._link_on_the_way(name):
                raise _is_a_link(link)
            if os.path.lexists(path) and name not in own:
                raise _is_not_ours(path)
            files.check_writable(path.parent)
        return own

    def may_need(self, path: Path) -> bool:
        """Whether that is the folder itself, or has a name that one of our files may have."""
        folder, path = self.path.resolve(), path.resolve()
        names = (self._kind.record, *self._kind.signatures)
        return path == folder or (path.parent == folder and any(map(path.match, names)))

    def write(
        self,
        contents: Mapping[str, str | bytes],
        *,
        remove: Collection[str] = (),
        executable: Collection[str] = (),
    ) -> None:
        """Write these files, and `remove` those of the other names that are ours."""
        own = self.require_free(contents)
        new = {name: checksum(content) for name, content in contents.items()}
        # The record goes first and has both versions, so it holds wherever the writing is cut off.
        self._write_record([*own.items(), *new.items()])
        for name in (own.keys() & set(remove)) - new.keys():
            files.remove(self.path / name)
            for folder in Path(name).parents[:-1]:
                with contextlib.suppress(OSError):  # it still holds something
                    (self.path / folder).rmdir()
        for name, content in contents.items():
            if own.get(name) != new[name] or name in executable:
                files.write(self.path / name, content, executable=name in executable)

    def adopt(self, path: Path) -> None:
        """Count a single file that we wrote among the folder's own, if it lies in the folder."""
        inside = self.path.resolve()
        if path.resolve().is_relative_to(inside) and not _is_a_stream(path):
            name = str(path.resolve().relative_to(inside))
            self._write_record([*self.own().items(), (name, self._checksum(name))])

    def _write_record(self, entries: list[tuple[str, str]]) -> None:
        lines = dict.fromkeys(f"{checksum}  {name}\n" for name, checksum in entries)
        files.write(self._record, "".join(lines))

    def _recognised(self) -> list[str]:
        found = [
            name
            for pattern, signature in self._kind.signatures.items()
            for name in (str(path.relative_to(self.path)) for path in self.path.glob(pattern))
            if self._is_plain_file(name) and _starts_with(self.path / name, signature)
        ]
        return found if set(found) & set(self._kind.anchors) else []

    def _is_plain_file(self, name: str) -> bool:
        inside = not os.path.isabs(name) and ".." not in Path(name).parts
        return inside and not self._link_on_the_way(name) and os.path.isfile(self.path / name)

    def _link_on_the_way(self, name: str) -> Path | None:
        steps = (self.path / step for step in (Path(name), *Path(name).parents[:-1]))
        return next(filter(os.path.islink, steps), None)

    def _checksum(self, name: str) -> str:
        return checksum(_read(self.path / name))


def checksum(content: str | bytes) -> str:
    """Of either kind of line end, since git converts them in a folder that is committed."""
    return hashlib.sha256(files.encoded(content).replace(b"\r\n", b"\n")).hexdigest()


def require_replaceable(path: Path, signature: bytes) -> None:
    """Refuse a single file's path, unless it is free, empty, a stream, or has our `signature`."""
    if _is_a_stream(path):
        return
    if os.path.isdir(path):
        raise BadInput(f"{path}: a folder; name a file")
    if os.path.islink(path):
        raise _is_a_link(path)
    if os.path.exists(path) and not (os.path.isfile(path) and _is_spare(path, signature)):
        raise _is_not_ours(path)
    files.check_writable(path.parent)


def write_single(path: Path, content: str, signature: bytes) -> None:
    require_replaceable(path, signature)
    (files.append if _is_a_stream(path) else files.write)(path, content)


@contextlib.contextmanager
def noting_reads() -> Iterator[set[Path]]:
    """Every file that Python opens in the block. A topology is a program, and may read any."""
    opened: set[Path] = set()
    active = True

    def note(event: str, arguments: tuple[object, ...]) -> None:
        if event == "open" and active and isinstance(arguments[0], str | bytes | os.PathLike):
            opened.add(Path(os.path.realpath(os.fsdecode(arguments[0]))))

    sys.addaudithook(note)  # which cannot be taken out again
    try:
        yield opened
    finally:
        active = False


def _is_a_stream(path: Path) -> bool:
    with contextlib.suppress(OSError):
        descriptor = path.absolute().parent in _DESCRIPTORS and path.is_symlink()
        return descriptor or path.is_char_device() or path.is_fifo()
    return False


def _is_spare(path: Path, signature: bytes) -> bool:
    return not path.stat().st_size or _starts_with(path, signature)


def _starts_with(path: Path, signature: bytes) -> bool:
    return bool(re.match(signature, _read(path, _HEAD_BYTES), re.DOTALL))


def _read(path: Path, most: int = -1) -> bytes:
    """Nothing, of a file that we may not read."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(most)
    return b""


def _is_a_link(path: Path) -> BadInput:
    return BadInput(
        f"{path} is a symbolic link, and sia-testbed does not write through one; "
        "remove it, or choose another place"
    )


def _is_not_ours(path: Path) -> BadInput:
    return BadInput(
        f"{path} would be replaced, but sia-testbed did not write it, or it was changed since; "
        "move it away, or choose another place"
    )
