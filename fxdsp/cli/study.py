"""``fxdsp study``."""

import dataclasses
import inspect
import io
import os
import re
import shlex
import signal
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from importlib.metadata import entry_points
from multiprocessing import get_context
from pathlib import Path
from typing import Any, Final

import click

from fxdsp.cli import options, user_files, values
from fxdsp.errors import InputError, unknown
from fxdsp.reporting import Report, StabilityStudy, Study
from fxdsp.reporting.folder import earlier_files
from fxdsp.reporting.report import index_of
from fxdsp.sweeps.execution.runner import thread_count

_GROUP: Final = "fxdsp.studies"
_STABILITY: Final = "stability"
_USAGE: Final = f"fxdsp study {_STABILITY} ALGORITHM --scenario NAME"
_quick_option: Final = click.option(
    "--quick", is_flag=True, help="Fewer runs and grid points, for a first look."
)
_out_option: Final = click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: out/NAME]"
)


class _StudyCommand(click.Command):
    def make_context(self, info_name: str | None, args: list[str], *rest: Any, **extra: Any) -> click.Context:
        """The stability study takes an algorithm and a stimulus, and so has options of its own."""
        if args[:1] == [_STABILITY]:
            return _stability.make_context(f"{info_name} {_STABILITY}", args[1:], *rest, **extra)
        return super().make_context(info_name, args, *rest, **extra)


@click.command("study", cls=_StudyCommand)
@click.argument("name", metavar="[NAME|FILE.py|all]", required=False)
@_quick_option
@options.set_option
@options.input_option
@_out_option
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

    With no name, list the studies and their settings. For any algorithm, see fxdsp study stability --help.
    """
    if name is None:
        _list_studies()
        return
    if name == _STABILITY:
        raise InputError(f"The options of this study come after its name: {_USAGE}.")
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
        studies = {
            n: dataclasses.replace(s, store=store, executor=executor, workers=workers)
            for n, s in studies.items()
        }
        processes = 1 if executor or not quick else min(thread_count(workers), len(studies))
        for each, report in _reports(studies, processes):
            report.command = shlex.join(["fxdsp", "study", each, *flags, "--out", str(folders[each])])
            page = report.write(folders[each])
            click.echo(f"{textwrap.fill(report.summary, 80)}\n")
            reports[each] = report
    if name == "all":
        by_folder = {_folder_name(each): reports[each] for each in names}
        page = index_of(by_folder, shlex.join(["fxdsp", "study", name, *flags, "--out", str(out)])).write(out)
    click.echo(f"The report is {page.resolve()}")


def _setting(name: str, metavar: str, meaning: str) -> Callable[[options.Command], options.Command]:
    default = _as_typed(_settings(StabilityStudy)[name])
    return click.option(f"--{name}", metavar=metavar, help=f"{meaning}  [default: {default}]")


def _installed() -> dict[str, Any]:
    return {entry.name: entry for entry in entry_points(group=_GROUP)}


def _folder_name(name: str) -> str:
    return re.sub(r"[^\w-]", "-", name)


def _find(name: str) -> type:
    if own := user_files.named_class(name, Study):
        return own
    if name not in (installed := _installed()):
        raise InputError(
            unknown("There is no study", name, [*installed, _STABILITY, "all"], "Give FILE.py, or one of")
        )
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


def _reports(studies: Mapping[str, Study], processes: int) -> Iterator[tuple[str, Report]]:
    """A quick study spends its time in Python and not in kernels, so only processes keep the cores busy."""
    if processes == 1:
        for name, study in studies.items():
            click.echo(f"Running {name}...", err=True)
            yield name, _run(study)
        return
    click.echo(f"Running {', '.join(studies)}...", err=True)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # or each process's BLAS spins on the others' cores
    # Ctrl-C reaches them all, and is to end them with no traceback.
    pool = ProcessPoolExecutor(
        processes, get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_DFL)
    )
    try:
        names = list(studies)[::-1]  # the longest of the built-in ones, sftf, is last and must not wait
        results = pool.map(_run_apart, map(studies.__getitem__, names))
        for name, (report, cautions) in zip(names, results, strict=True):
            for caution in cautions:
                warnings.warn(caution, stacklevel=1)
            yield name, report
    finally:
        pool.shutdown(cancel_futures=True)


def _run_apart(study: Study) -> tuple[Report, list[Any]]:
    with redirect_stderr(io.StringIO()), warnings.catch_warnings(record=True) as caught:  # bars would collide
        return _run(dataclasses.replace(study, workers=1)), [each.message for each in caught]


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
        rows.append((name, f"{_question(kind)}\n\nSettings: {defaults or 'none'}"))
    rows.append((_STABILITY, f"{_question(StabilityStudy)}\n\nFor any algorithm: {_USAGE}"))
    formatter.write_dl(rows)
    click.echo(formatter.getvalue(), nl=False)


def _question(kind: type) -> str:
    return (inspect.getdoc(kind) or "").partition("\n")[0]


def _as_typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)


@click.command(_STABILITY)
@options.setup_options()
@click.option(
    "--require",
    multiple=True,
    metavar="TEXT",
    help="Of the design.  [default: 'mse_db within 0.5 dB of float64' with an input d, else 'sqnr_db >= 40']",
)
@_setting("bits", "N,N", "Fraction bits to compare.")
@_setting("mantissas", "N,N", "Mantissa bits to compare.")
@_setting("roundings", "MODE,MODE", "Roundings to compare.")
@_setting("runs", "N", "Seeds at each width.")
@_setting("endurance", "N", "Samples of the design's long run.")
@_quick_option
@_out_option
@options.execution_options
def _stability(
    setup: options.Setup,
    require: tuple[str, ...],
    quick: bool,
    out: Path | None,
    store: str | None,
    scheduler: str | None,
    workers: int | None,
    **typed: str | None,
) -> None:
    """Report whether an algorithm's rounding errors grow, how long it lives, and which formats hold.

    \b
    fxdsp study stability ftf --set taps=16 --set lam=0.99 --scenario 'systemidentification(16)'
    fxdsp study stability mine.py:Filter --scenario mine.py:Channel --envelope rms=1/64:1/8:log
    """
    given = {name: values.parse(text, name) for name, text in typed.items() if text is not None}
    given |= {"policy": setup.policy, "require": require, "seed": setup.seed, "initial": setup.initial}
    study = _make(
        StabilityStudy, quick, given | {"algorithm": setup.algorithm, "scenario": setup.scenario_axis}
    )
    out = out or Path("out", _STABILITY)
    earlier_files(out)  # refuse now, and not after the work
    click.echo(f"Running {_STABILITY}...", err=True)
    with options.executor_for(scheduler) as executor:
        report = _run(dataclasses.replace(study, store=store, executor=executor, workers=workers))
    report.command = options.command_line()
    page = report.write(out)
    click.echo(f"{textwrap.fill(report.summary, 80)}\n\nThe report is {page.resolve()}")
