"""A run's recording as a file: NumPy's .npz, which docs/recording.md describes."""

import io
import json
from dataclasses import asdict, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, get_origin

import cattrs.preconf.json
import numpy as np

from .. import files
from ..boundary.packets import NO_LINK, OTHER, PACKET
from ..description import limits
from ..description.gateway import DIRECTIONS, Change, Lan
from ..description.traces.profile import Profile, Reading
from ..errors import BadInput
from ..planning.live import events
from ..verdict.run import Run

FORMAT = 1
_LEAST_MEMBER = 1_000  # values: a smaller array stands in the JSON


def packed(run: Run) -> bytes:
    """Without the user's Mininet nodes and folder, which the judge has no use for."""
    arrays: dict[str, Any] = {"packets": run.recording.tapped.packets}
    gateway = replace(run.gateway, lan=Lan(), folder=Path())
    if capture := run.recording.capture:
        run = replace(run, recording=replace(run.recording, capture=replace(capture, files={})))
    document = {"format": FORMAT, **_converter(arrays).unstructure(replace(run, gateway=gateway))}
    file = io.BytesIO()
    np.savez_compressed(file, run=np.frombuffer(json.dumps(document).encode(), np.uint8), **arrays)
    return file.getvalue()


def read(path: Path) -> Run:
    file = io.BytesIO(files.read_bytes(path, limits.JSON_MEGABYTES))
    try:
        arrays = dict(np.load(file, allow_pickle=False))  # which checks every member's CRC
        document = json.loads(arrays["run"].tobytes())
        if document["format"] == FORMAT and arrays["packets"].dtype == PACKET:
            return _checked(_converter(arrays).structure(document, Run))
    except Exception as error:  # NumPy, zipfile, zlib and cattrs each have several of their own
        raise BadInput(
            f"{path}: the recording is damaged, or is none ({type(error).__name__}); "
            "copy it again, or repeat the run"
        ) from None
    raise BadInput(
        f"{path}: recording format {document['format']!r} is unknown; upgrade sia-testbed"
    )


def _checked(run: Run) -> Run:
    """Each packet must be of a service, a direction and a link that the topology has."""
    rows, gateway = run.recording.tapped.packets, run.gateway
    for column, first, after in (
        ("service", OTHER, len(gateway.services)),
        ("direction", 0, len(DIRECTIONS)),
        ("link", NO_LINK, len(gateway.uplinks)),
    ):
        if not ((rows[column] >= first) & (rows[column] < after)).all():
            raise IndexError(column)
    return run


def _converter(arrays: dict[str, Any]) -> cattrs.Converter:
    """Between dataclasses and JSON. A large array is a member of `arrays`, and stands by name."""

    def store(array: Any) -> Any:
        if array is arrays["packets"]:
            return "packets"
        if np.size(array) < _LEAST_MEMBER:
            return np.asarray(array).tolist()
        arrays[name := f"array{len(arrays)}"] = np.asarray(array)
        return name

    def fetch(stored: Any, _: object = None) -> Any:
        return arrays[stored] if isinstance(stored, str) else np.array(stored)

    def store_trace(trace: Profile) -> dict[str, Any]:
        steps = {"ends": store(trace.ends), "rates": store(trace.rates)}
        return {**steps, "start": trace.start, "reading": converter.unstructure(trace.reading)}

    def fetch_trace(stored: dict[str, Any], _: object) -> Profile:
        ends, rates = (fetch(stored[name]).tolist() for name in ("ends", "rates"))
        reading = stored["reading"] and converter.structure(stored["reading"], Reading)
        return Profile(ends, rates, stored["start"], reading)

    def fetch_change(stored: dict[str, Any], _: object) -> Change:
        values = {
            name: value if name in ("state", "running") else Fraction(value)
            for name, value in stored["values"].items()
        }
        return Change(**{**stored, "time": Fraction(stored["time"]), "values": values})

    def is_array(kind: Any) -> bool:
        return np.ndarray in (kind, get_origin(kind)) or get_origin(kind) is np.typing.NDArray

    converter = cattrs.preconf.json.make_converter()
    converter.register_unstructure_hook_func(is_array, store)
    converter.register_structure_hook_func(is_array, fetch)
    converter.register_unstructure_hook(Fraction, str)
    converter.register_structure_hook(Fraction, lambda text, _: Fraction(text))
    converter.register_structure_hook(int | float, lambda number, _: number)
    converter.register_structure_hook(float, lambda number, _: number + 0)  # 6 stays 6, not 6.0
    converter.register_unstructure_hook(Profile, store_trace)
    converter.register_structure_hook(Profile, fetch_trace)
    converter.register_structure_hook(Change, fetch_change)
    converter.register_unstructure_hook(events.Event, lambda e: {**events.to_json(e), **asdict(e)})
    converter.register_structure_hook(events.Event, lambda line, _: events.from_json(line))
    return converter
