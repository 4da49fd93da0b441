"""Where results go, and reading one back."""

import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import import_module
from pathlib import Path

from .. import files, outputs
from ..boundary.recording import capture_name, log_name
from ..description import limits
from ..description.gateway import DIRECTIONS, Gateway
from ..errors import BadInput
from ..verdict.result import FORMAT, Result
from . import junit, recordings
from .contents import COMPARISON, DOCUMENTS, DRAWN, DRAWN_OF_A_RUN, RECORDING, RESULT, RESULTS
from .document import Document

_QUICK_START_SECONDS = 3


class Destination:
    """A result's folder. It is checked before a run, and touched only once there is a result."""

    def __init__(self, out: Path | None, *, name: str = "run", force: bool = False) -> None:
        self._out, self._name, self._force = out, name, force
        self.folder: Path | None = None  # where the result was saved
        self.document: Document | None = None  # the latest, even if it could not be saved
        files.check_writable(out or Path("results"))
        self._earlier = outputs.Folder(out, RESULTS).own() if out else {}
        if self._earlier and not force:
            raise BadInput(f"{out} holds an earlier result; choose another --out, or pass --force")

    @contextlib.contextmanager
    def sparing_inputs(self) -> Iterator[None]:
        """Refuse if the block reads a file of the earlier result, which --force would remove."""
        if not self._out or not self._earlier:
            yield
            return
        with outputs.noting_reads() as inputs:
            yield
        for path in (self._out / name for name in self._earlier):
            if path.resolve() in inputs:
                raise BadInput(
                    f"{path} is an input of this run, and --force would remove it; "
                    "copy it elsewhere, or choose another --out"
                )

    def reserve(self, names: list[str]) -> None:
        """Refuse if one of the result's names is taken by a user's file."""
        if self._out:
            outputs.Folder(self._out, RESULTS).require_free(names)

    def save_run(self, result: Result) -> None:
        self.save(RESULT, result.to_dict(), {**_beside(result), **result.captures})

    def save_comparison(self, results: Mapping[str, Result], planned: Iterable[str]) -> None:
        outcomes = {policy: result.to_dict() for policy, result in results.items()}
        logs = {
            f"{policy}-{name}": content
            for policy, result in results.items()
            for name, content in _beside(result).items()
        }
        unmeasured = [policy for policy in planned if policy not in results]
        document = {"format": FORMAT, "policies": outcomes, "unmeasured": unmeasured}
        self.save(COMPARISON, document, logs)

    def save(self, name: str, document: Document, beside: Mapping[str, str | bytes]) -> None:
        """Put a result in the place of the one before, which is removed whole."""
        self.document = document
        contents = {name: files.as_json(document), **beside}
        drawn = DRAWN if name == COMPARISON else DRAWN_OF_A_RUN
        folder = outputs.Folder(self._claim([*contents, *drawn]), RESULTS)
        folder.write(contents, remove=folder.own())
        self.folder = folder.path

    def draw(self) -> Path:
        """Add the report to the saved result; returns its page."""
        from .page import write_report

        assert self.document and self.folder
        return write_report(self.document, self.folder)

    def _claim(self, names: list[str]) -> Path:
        """If the folder was taken during the run, the result goes into a new one within it."""
        if wanted := self.folder or self._out:
            with contextlib.suppress(BadInput):
                earlier = outputs.Folder(wanted, RESULTS).require_free(names)
                if self.folder or self._force or not earlier:
                    return wanted
        stem = f"{self._name}-{time.strftime('%Y%m%d-%H%M%S')}"
        fresh = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
        return next(filter(files.make_folder, ((self._out or Path("results")) / n for n in fresh)))


def _beside(result: Result) -> dict[str, str | bytes]:
    return {**result.logs, **({RECORDING: recordings.packed(result._run)} if result._run else {})}


def names_of_a_run(gateway: Gateway, *, pcap: bool) -> list[str]:
    links = range(len(gateway.uplinks) if pcap else 0)
    captures = (capture_name(link, direction) for link in links for direction in DIRECTIONS)
    return [RESULT, RECORDING, *DRAWN_OF_A_RUN, *_log_names(gateway), *captures]


def names_of_a_comparison(gateway: Gateway, policies: Iterable[str]) -> list[str]:
    logs = (f"{policy}-{name}" for policy in policies for name in (RECORDING, *_log_names(gateway)))
    return [COMPARISON, *DRAWN, *logs]


def _log_names(gateway: Gateway) -> list[str]:
    return [
        log_name(j, role)
        for j, service in enumerate(gateway.services)
        for role in ("command", "server")
        if getattr(service, role)
    ]


def write_junit(path: Path, content: str, out: Path | None) -> None:
    """If the file lies among a result's, it is removed with them."""
    require_a_place_for_junit(path, out)
    outputs.write_single(path, content, junit.SIGNATURE)
    if out and (folder := outputs.Folder(out, RESULTS)).own():
        folder.adopt(path)


def require_a_place_for_junit(path: Path, out: Path | None) -> None:
    if out and outputs.Folder(out, RESULTS).may_need(path):
        raise BadInput(f"{path}: the result needs that name; give another")
    outputs.require_replaceable(path, junit.SIGNATURE)


def require_no_other_result(folder: Path, source: Path) -> None:
    """The report of `source` must not be drawn beside another run's result."""
    own = outputs.Folder(folder, RESULTS).own()
    stored = {own[name] for name in DOCUMENTS if name in own}
    if stored and outputs.checksum(files.read_bytes(source, limits.JSON_MEGABYTES)) not in stored:
        raise BadInput(f"{folder} holds another result and its report; choose another --out")


def preloading(watch: Callable[[str, float], None]) -> Callable[[str, float], None]:
    """Import Matplotlib once the traffic starts, in the time that the machine has to spare."""

    def load() -> None:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)
        import_module(".page", __package__)

    def watching(stage: str, done: float) -> None:
        # A machine that was slow to get this far has no time to spare.
        if done and loader.ident is None and time.monotonic() - started < _QUICK_START_SECONDS:
            loader.start()
        watch(stage, done)

    started = time.monotonic()
    loader = threading.Thread(target=load, daemon=True)
    return watching


def recordings_in(path: Path) -> dict[str | None, Path]:
    """Given as a file or a result's folder. A comparison's are by policy, and a run's by None."""
    if not path.is_dir():
        return {None: path}
    if (path / COMPARISON).exists():
        found: dict[str | None, Path] = {
            name: path / f"{name}-{RECORDING}" for name in read(path / COMPARISON)[0]["policies"]
        }
    else:
        found = {None: path / RECORDING}
    if missing := [file.name for file in found.values() if not file.exists()]:
        raise BadInput(
            f"{path} has no {missing[0]}; give the folder of a run of this release or a later one"
        )
    return found


def read(path: Path) -> tuple[Document, Path]:
    """A stored result or comparison, given as its file or its folder; also returns the file."""
    if path.is_dir():
        path = next((path / n for n in DOCUMENTS if (path / n).exists()), path / RESULT)
    document = files.parse_json(files.read_text(path, limits.JSON_MEGABYTES), path)
    if "format" not in document or not {"verdict", "policies"} & set(document):
        raise BadInput(f"{path}:1: not a result; give the result.json of a run")
    if document["format"] != FORMAT:
        raise BadInput(f"{path}:1: format {document['format']!r} is unknown; upgrade sia-testbed")
    return document, path
