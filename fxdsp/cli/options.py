"""The options that commands share."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import click

import fxdsp as fx
from fxdsp.cli import values
from fxdsp.cli.choices import Setup as Setup
from fxdsp.cli.choices import load_metrics
from fxdsp.errors import InputError
from fxdsp.policy.entries import ROLES
from fxdsp.support.disk import replacing

Command = Callable[..., Any]
COUNT: Final = click.IntRange(1)
_PICTURES: Final = (".png", ".svg", ".pdf")


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda inner, outer: outer(inner), decorators[::-1], command)


set_option: Final = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="An argument: taps=16, mu=2^-6, h=taps.csv.",
)
input_option: Final = click.option(
    "--input",
    "files",
    multiple=True,
    metavar="NAME=FILE",
    help="A signal from a file: x=far.wav, or with choices, x=call.wav,channel=0.",
)
_algorithm_options: Final = _together(click.argument("name", metavar="ALGORITHM"), set_option)
_policy_options: Final = _together(
    *(click.option(f"--{role}", metavar="FORMAT", help=f"The format of {role}s.") for role in ROLES),
    click.option("--rounding", metavar="MODE", help="Such as floor, zero, half_up, half_even or AP_RND."),
    click.option("--overflow", metavar="MODE", help="saturate, wrap or error."),
    click.option("--policy", "policy_file", metavar="FILE", help="A policy file, or float64."),
    click.option(
        "--point", "points", multiple=True, metavar="NAME=FORMAT", help="One point: gain=s18/15, w.frac=14."
    ),
)
_stimulus_options: Final = _together(
    input_option,
    click.option(
        "--scenario",
        "scenario_names",
        multiple=True,
        metavar="NAME",
        help="Seeded inputs: g168echo, or file.py:Class. Its arguments are --set scenario.model=D5.",
    ),
    click.option(
        "--seed", type=click.IntRange(0), default=0, metavar="N", help="Of the stimulus.  [default: 0]"
    ),
    click.option(
        "--samples", type=COUNT, metavar="N", help="The length of a run; of --input files, their first N."
    ),
    click.option(
        "--initial", "initial_texts", multiple=True, metavar="NAME=VALUE", help="Starting state: w=path.csv."
    ),
)
drive_option: Final = click.option(
    "--drive", multiple=True, metavar="INPUT", help="Optional inputs to drive: adapt, mu."
)
complex_option: Final = click.option(
    "--complex", "complex_inputs", multiple=True, metavar="INPUT", help="Inputs that are complex: x,d."
)
device_options: Final = _together(
    click.option("--dsp", metavar="AxB", help="Build multipliers of DSP slices of this size: 18x25."),
    click.option("--clocks", type=COUNT, default=1, metavar="N", help="Clock cycles a sample.  [default: 1]"),
)
workers_option: Final = click.option(
    "--workers", type=COUNT, metavar="N", help="Threads.  [default: every core]"
)
execution_options: Final = _together(
    click.option("--store", metavar="DIR", help="Keep rows here as they finish; a rerun skips them."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: tcp://host:8786."),
    workers_option,
)
record_option: Final = click.option(
    "--record", multiple=True, metavar="POINT", help="Also keep this point, by name or glob."
)
backend_option: Final = click.option(
    "--backend", default="jit", metavar="NAME", help="jit, reference or fxpmath.  [default: jit]"
)
window_option: Final = click.option(
    "--window",
    default="0.25",
    metavar="PART",
    help="What the metrics judge: a fraction or a count at the end, or START,STOP.  [default: 0.25]",
)

requirement_options: Final = _together(
    click.option(
        "--require", multiple=True, metavar="TEXT", help="'erle_db >= 60', 'within 0.5 dB of float64'."
    ),
    click.option(
        "--metric",
        "metrics",
        multiple=True,
        metavar="FILE.py:FUNCTION",
        help="Your own, for --require to name.",
    ),
    click.option(
        "--reference", metavar="ALGORITHM", help="What float64 means, if another: 'rls(32, 0.999)'."
    ),
    click.option(
        "--members", type=COUNT, default=200, metavar="N", help="Of an envelope, to stress.  [default: 200]"
    ),
    record_option,
    window_option,
)


def requirement_arguments(
    setup: Setup, require: tuple[str, ...], metrics: tuple[str, ...], reference: str | None, **given: Any
) -> dict[str, Any]:
    """The keywords that ``fx.stress`` and ``fx.optimize`` share, from `requirement_options` and the setup."""
    scenario = setup.scenario_axis
    if not require:
        raise InputError("There is nothing to require; give one or more, as in --require 'erle_db >= 40'.")
    return given | {
        "scenario": scenario,
        "require": require,
        "policy": setup.policy,
        "metrics": load_metrics(metrics),
        "reference": reference and Setup(reference).algorithm,
        "record": values.names(given["record"]),
        "window": values.parse(given["window"]),
        "initial": setup.initial,
        "seed": setup.seed,
    }


def _picture_path(ctx: click.Context, option: click.Parameter, text: str | None) -> Path | None:
    if text is not None and Path(text).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot needs a file that ends in {', '.join(_PICTURES)}, not {text!r}.")
    return None if text is None else Path(text)


plot_option: Final = click.option(
    "--plot", metavar="FILE", callback=_picture_path, help=f"Draw the result: {', '.join(_PICTURES)}."
)


def save_plot(result: Any, path: Path) -> None:
    with replacing(path) as scratch:
        fx.plot(result).savefig(scratch)


def setup_options(*, envelope: tuple[str, ...] = ("--envelope",)) -> Callable[[Command], Command]:
    """Give a command ALGORITHM and the shared options; it gets them as a `Setup`, its first argument.

    ``envelope`` is the flags that give an envelope's fields; none where one member would pass for all.
    """
    about = "A field of the scenario that varies: model=D2,D5, erl_db=6:30, rms=1/64:1/6:log."
    fields = [click.option(*envelope, "envelope_texts", multiple=True, metavar="FIELD=VALUES", help=about)]
    fields *= bool(envelope)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_setup(**given: Any) -> Any:
            shared = [field.name for field in dataclasses.fields(Setup) if field.name in given]
            return command(Setup(**{name: given.pop(name) for name in shared}), **given)

        return _together(_algorithm_options, _policy_options, _stimulus_options, *fields)(with_setup)

    return decorate


def command_line() -> str:
    """The command that is running, quoted for a shell."""
    return click.get_current_context().meta["fxdsp.command"]


@contextmanager
def executor_for(scheduler: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at this address, or None for no address."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask; install it with pip install 'dask[distributed]'.") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client
