"""The options that commands share, and the objects that they stand for."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final

import click

import fxdsp as fx
from fxdsp.cli import user_files, values
from fxdsp.errors import InputError, unknown

if TYPE_CHECKING:
    from fxdsp.scenarios import Scenario

Command = Callable[..., Any]
_ROLES: Final = ("signal", "coefficient", "accumulator")
_SCENARIO_KEY: Final = "scenario."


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
    *(click.option(f"--{role}", metavar="FORMAT", help=f"The format of {role}s.") for role in _ROLES),
    click.option("--rounding", metavar="MODE", help="floor, ceil, zero, half_up, half_even or half_away."),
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
    click.option("--seed", type=click.IntRange(0), default=0, help="The scenario's seed.  [default: 0]"),
)
execution_options: Final = _together(
    click.option("--store", metavar="DIR", help="Keep rows here as they finish; a rerun skips them."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster: tcp://host:8786."),
    click.option("--workers", type=click.IntRange(1), metavar="N", help="Threads.  [default: every core]"),
)


def setup_options(*, policy: bool = True, stimulus: bool = True) -> Callable[[Command], Command]:
    """Give a command ALGORITHM and the shared options; it gets them as a `Setup`, its first argument."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_setup(**given: Any) -> Any:
            shared = [field.name for field in dataclasses.fields(Setup) if field.name in given]
            return command(Setup(**{name: given.pop(name) for name in shared}), **given)

        groups = [_algorithm_options, *[_policy_options] * policy, *[_stimulus_options] * stimulus]
        return _together(*groups)(with_setup)

    return decorate


@dataclass(frozen=True)
class Setup:
    """The shared options as they were typed. Each property builds its object when first asked."""

    name: str
    settings: tuple[str, ...] = ()
    signal: str | None = None
    coefficient: str | None = None
    accumulator: str | None = None
    rounding: str | None = None
    overflow: str | None = None
    policy_file: str | None = None
    points: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    scenario_names: tuple[str, ...] = ()
    seed: int = 0

    @cached_property
    def algorithm(self) -> "fx.Algorithm":
        settings = {key: text for key, text in self._settings.items() if not key.startswith(_SCENARIO_KEY)}
        return _make(self.name, "algorithms", fx.Algorithm, settings)

    @cached_property
    def policy(self) -> "fx.Policy":
        changes = {}
        for key, text in values.assignments(self.points, "--point").items():
            is_field = re.search(r"\.(format|int|frac|word|rounding|overflow)$", key)
            changes[key if is_field else f"{key}.format"] = values.parse(text)
        return self._base_policy()[0].replace(**self._policy_flags).vary(changes)

    @property
    def policy_line(self) -> str:
        """Which policy is used, and where it came from; every command prints this."""
        origin = self._base_policy()[1]
        changed = ", changed by the options" if origin and (self._policy_flags or self.points) else ""
        return f"Using {origin or 'the given formats'}{changed}: {self.policy!r}"

    @cached_property
    def scenarios(self) -> "list[Scenario]":
        """Those of ``--scenario``, or else the ``--input`` files as a recording; none if neither is given."""
        settings = {
            key.removeprefix(_SCENARIO_KEY): text
            for key, text in self._settings.items()
            if key.startswith(_SCENARIO_KEY)
        }
        if self.scenario_names:
            base = fx.scenarios.Scenario
            return [_make(name, "scenarios", base, settings, self._signals) for name in self.scenario_names]
        if settings:
            raise InputError(f"--set {_SCENARIO_KEY}{next(iter(settings))} needs a --scenario.")
        return [fx.scenarios.Recorded(**self._signals)] if self.files else []

    @property
    def scenario(self) -> "Scenario":
        """The one scenario, for a command that needs one."""
        if len(self.scenarios) > 1:
            raise InputError("This command takes one --scenario.")
        if not self.scenarios:
            needed = [name for name, required in self.algorithm.inputs().items() if required]
            files = " ".join(f"--input {name}=FILE" for name in needed)
            raise InputError(f"There is nothing to run on; give {files or '--input'}, or a --scenario.")
        return self.scenarios[0]

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """For ``fx.simulate``: from the scenario and seed, or the files; empty if neither is given."""
        if self.scenario_names or any(key.startswith(_SCENARIO_KEY) for key in self._settings):
            return self.scenario.inputs(self.algorithm, seed=self.seed)
        return self._signals

    @cached_property
    def _settings(self) -> dict[str, str]:
        return values.assignments(self.settings, "--set")

    @cached_property
    def _signals(self) -> dict[str, Any]:
        return read_inputs(self.files)

    @property
    def _policy_flags(self) -> dict[str, str]:
        flags = {name: getattr(self, name) for name in (*_ROLES, "rounding", "overflow")}
        return {name: text for name, text in flags.items() if text is not None}

    def _base_policy(self) -> "tuple[fx.Policy, str]":
        if self.policy_file == "float64":
            return fx.FLOAT64, "float64"
        if self.policy_file is not None:
            return fx.Policy.load(self.policy_file), self.policy_file
        if all(role in self._policy_flags for role in _ROLES):
            return fx.FLOAT64, ""
        return self.algorithm.policy(), f"{type(self.algorithm).__name__}'s own policy"


def read_inputs(files: tuple[str, ...]) -> dict[str, Any]:
    return {name: values.read_file(text) for name, text in values.assignments(files, "--input").items()}


def _make(
    text: str, package: str, base: type, settings: dict[str, str], signals: dict[str, Any] | None = None
) -> Any:
    """An instance of ``name`` or ``file.py:Class``, either of which may have arguments in brackets."""
    call = re.fullmatch(r"(\w+|.+\.py:\w+)\((.*)\)", text)
    name, (positional, named) = (call[1], values.call_arguments(call[2])) if call else (text, ([], {}))
    if file := re.fullmatch(r"(.+\.py)(?::(\w*))?", name):
        chosen = user_files.subclass_in(user_files.load(file[1]), base, file[2] or "")
    elif name.lower() in (classes := values.classes_in(package, base)):
        chosen = classes[name.lower()]
    else:
        problem = f"There is no built-in {base.__name__.lower()}"
        raise InputError(unknown(problem, name, sorted(classes), "Give file.py:Class, or one of"))
    named |= {key: values.parse(value, key) for key, value in settings.items()}
    return values.build(chosen, positional, named | (signals or {}))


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
        raise InputError("--scheduler needs Dask; install it with pip install 'fxdsp[dask]'.") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client
