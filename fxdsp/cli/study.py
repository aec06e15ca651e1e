"""``fxdsp study``."""

import dataclasses
import inspect
import re
import shlex
import textwrap
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Final

import click

from fxdsp.cli import options, user_files, values
from fxdsp.errors import InputError, unknown
from fxdsp.reporting import Report, Study
from fxdsp.reporting.folder import earlier_files
from fxdsp.reporting.report import index_of

_GROUP: Final = "fxdsp.studies"


@click.command("study")
@click.argument("name", metavar="[NAME|FILE.py|all]", required=False)
@click.option("--quick", is_flag=True, help="Fewer runs and grid points, for a first look.")
@options.set_option
@options.input_option
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: out/NAME]")
@options.execution_options
def command(
    name: str | None,
    quick: bool,
    settings: tuple[str, ...],
    files: tuple[str, ...],
    out: Path | None,
    store: str | None,
    scheduler: str | None,
    workers: int | None,
) -> None:
    """Answer a design question in a report: an HTML page, its Markdown version, tables and policy files.

    With no name, list the installed studies and their settings.
    """
    if name is None:
        _list_studies()
        return
    if name == "all" and (settings or files):
        raise InputError("Each study has its own settings, so --set and --input need the name of one.")
    given = values.parse_all(settings, "--set") | values.read_inputs(files)
    names = list(_installed()) if name == "all" else [name]
    studies = {each: _make(_find(each), quick, given) for each in names}
    out = out or Path("out", Path(name.partition(".py:")[0]).stem)
    folders = {each: out / _folder_name(each) if name == "all" else out for each in names}
    for folder in (out, *folders.values()):
        earlier_files(folder)  # refuse now, and not after the work

    # Where and how the sweeps run changes no result, so the command that remakes a report leaves that out.
    flags = ["--quick"] * quick
    flags += [
        word
        for flag, texts in (("--set", settings), ("--input", files))
        for text in texts
        for word in (flag, text)
    ]
    reports = {}
    with options.executor_for(scheduler) as executor:
        for each, study in studies.items():
            click.echo(f"Running {each}...", err=True)
            report = _run(dataclasses.replace(study, store=store, executor=executor, workers=workers))
            report.command = shlex.join(["fxdsp", "study", each, *flags, "--out", str(folders[each])])
            page = report.write(folders[each])
            click.echo(f"{textwrap.fill(report.summary, 100)}\n")
            reports[_folder_name(each)] = report
    if name == "all":
        page = index_of(reports, shlex.join(["fxdsp", "study", name, *flags, "--out", str(out)])).write(out)
    click.echo(f"The report is {page.resolve()}")


def _installed() -> dict[str, Any]:
    return {entry.name: entry for entry in entry_points(group=_GROUP)}


def _folder_name(name: str) -> str:
    return re.sub(r"[^\w-]", "-", name)


def _find(name: str) -> type:
    if own := user_files.named_class(name, Study):
        return own
    if name not in (installed := _installed()):
        raise InputError(unknown("There is no study", name, [*installed, "all"], "Give FILE.py, or one of"))
    try:
        found = installed[name].load()
    except ImportError as error:
        raise InputError(f"The study {name!r} cannot be loaded: {error}.") from error
    return found if isinstance(found, type) else user_files.subclass_in(found, Study)


def _settings(kind: type) -> dict[str, Any]:
    """A study's own fields, with their defaults."""
    shared = inspect.signature(Study).parameters
    return {name: p.default for name, p in inspect.signature(kind).parameters.items() if name not in shared}


def _make(kind: type, quick: bool, given: dict[str, Any]) -> Study:
    for key in given.keys() - _settings(kind).keys():
        raise InputError(unknown(f"{kind.__name__} has no setting", key, _settings(kind), "It has"))
    return values.build(kind, (), {"quick": quick, **given})


def _run(study: Study) -> Report:
    report = study.report()
    if not isinstance(report, Report):
        raise InputError(f"{type(study).__name__}.report must return a Report, not {report!r:.40}.")
    report.title += " (quick size)" * study.quick
    return report


def _list_studies() -> None:
    formatter = click.HelpFormatter()
    rows = []
    for name in _installed():
        try:
            kind = _find(name)
        except InputError as error:
            rows.append((name, str(error)))
            continue
        defaults = ", ".join(f"{key}={_as_typed(value)}" for key, value in _settings(kind).items())
        question = (inspect.getdoc(kind) or "").partition("\n")[0]
        rows.append((name, f"{question}\n\nSettings: {defaults or 'none'}"))
    formatter.write_dl(rows)
    click.echo(formatter.getvalue(), nl=False)


def _as_typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
