"""The small commands: init, doctor, report and judge."""

import os
import sys
from dataclasses import asdict, replace
from importlib import resources
from pathlib import Path

import click

from ..errors import BadInput, NoAnswer, require_one_of
from . import shared


@click.command()
@click.argument("example", default="farm")
@click.option("--out", type=shared.PATH, default="topology.py", show_default=True, metavar="FILE")
@click.option("--list", "listing", is_flag=True, help="List the examples.")
def init(example: str, out: Path, listing: bool) -> None:
    """Write a starting topology.py, from an example."""
    from .. import files

    found = sorted(resources.files("sia_testbed_examples").iterdir(), key=lambda file: file.name)
    examples = {
        file.name.removesuffix(".py"): file.read_text(encoding="utf-8")
        for file in found
        if file.name.endswith(".py") and not file.name.startswith("_")
    }
    if listing:
        for name, source in examples.items():
            click.echo(f"{name:<10} " + source.splitlines()[0].strip('"'))
        return
    require_one_of("example", name := example.removesuffix(".py"), tuple(examples))
    own = (file for file in found if file.name.startswith(f"{name}-"))
    traces = {out.with_name(file.name): file.read_text(encoding="utf-8") for file in own}
    for path, text in {out: None, **traces}.items():
        same = text is not None and path.is_file() and path.read_bytes() == text.encode()
        if os.path.lexists(path) and not same:
            raise BadInput(f"{path} exists already; move it away, or name another place with --out")
    missing = {path: text for path, text in traces.items() if not path.exists()}
    written = {out: examples[name], **missing}
    for path, text in written.items():
        files.write(path, text)
    click.echo(f"Wrote {', '.join(map(str, written))}. Next: sia-testbed run {out}")


@click.command()
@click.option("--multipath", is_flag=True, help="Require what a multipath service needs, too.")
@shared.as_json
def doctor(multipath: bool, as_json: bool) -> None:
    """Say what this machine can do, and the remedy for what it lacks."""
    from ..doctor import examine

    found = examine(multipath=multipath)
    ready = all(need.met for need in found if need.required)
    if as_json:
        shared.print_json({"ready": ready, "needs": [asdict(need) for need in found]})
    else:
        for need in found:
            state = "ok" if need.met else "MISSING" if need.required else "absent"
            click.echo(f"{state:<8}{need.what:<20}{need.detail}")
        solves = all(n.met or not n.required for n in found if n.what in ("HiGHS", "CBC"))
        partly = "`solve` and `study` work here, but `run` does not." if solves else "Not ready."
        click.echo("Ready to run." if ready else partly)
    sys.exit(0 if ready else NoAnswer.exit_code)


@click.command()
@click.argument("result", type=shared.PATH)
@click.option("--out", type=shared.PATH, metavar="DIR", help="[default: beside the result]")
def report(result: Path, out: Path | None) -> None:
    """Draw the report again, from a stored result or comparison."""
    from ..report import store
    from ..report.page import redraw

    document, path = store.read(result)
    store.require_no_other_result(folder := out or path.parent, path)
    click.echo(f"Report: {redraw(document, path, folder)}")


@click.command()
@click.argument("folder", type=shared.PATH)
@click.option("--tolerance", type=float, metavar="PCT", help="[default: that of the run]")
@shared.as_json
def judge(folder: Path, tolerance: float | None, as_json: bool) -> None:
    """Judge a run again, from the recording in its folder."""
    from ..report import recordings, store, text
    from ..verdict import judge as judging
    from ..verdict.result import EXIT_CODES, FORMAT

    results = {}
    for policy, path in store.recordings_in(folder).items():
        run = recordings.read(path)
        if tolerance is not None:
            run = replace(run, settings=replace(run.settings, tolerance_percent=tolerance))
        results[policy] = judging.judge(run).to_dict()
    if None in results:
        (shared.print_json if as_json else text.show_result)(results[None])
    else:
        unmeasured = store.read(folder)[0].get("unmeasured", [])
        if as_json:
            shared.print_json({"format": FORMAT, "policies": results, "unmeasured": unmeasured})
        else:
            text.show_comparison({str(name): each for name, each in results.items()}, unmeasured)
    sys.exit(EXIT_CODES[(results.get(None) or results["sia"])["verdict"]])
