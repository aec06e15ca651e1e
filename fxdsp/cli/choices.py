"""The algorithm, policy and stimulus that the shared options choose."""

import dataclasses
import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import fxdsp as fx
from fxdsp.cli import user_files, values
from fxdsp.errors import InputError, unknown
from fxdsp.graph.algorithm import trace
from fxdsp.numeric.entries import FIELDS, ROLES
from fxdsp.numeric.formats import FLOAT, parse_point_format

if TYPE_CHECKING:
    from fxdsp.scenarios import Scenario

_SCENARIO_KEY: Final = "scenario."
_MAX_HELD_SAMPLES: Final = 1 << 25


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
    def algorithm(self) -> fx.Algorithm:
        settings = {key: text for key, text in self._settings.items() if not key.startswith(_SCENARIO_KEY)}
        return _make(self.name, "algorithms", fx.Algorithm, settings, {})

    @cached_property
    def policy(self) -> fx.Policy:
        changes = {
            key if "." in key and key.rpartition(".")[2] in FIELDS else f"{key}.format": value
            for key, value in values.parse_all(self.points, "--point").items()
        }
        return self._base_policy[0].replace(**self._policy_flags).vary(changes)

    @property
    def policy_line(self) -> str:
        """Which policy is used, and where it came from; every command prints this."""
        origin = self._base_policy[1]
        changed = ", changed by the options" if origin and (self._policy_flags or self.points) else ""
        return f"Using {origin or 'the given formats'}{changed}: {self.policy!r}"

    @cached_property
    def scenarios(self) -> "list[Scenario]":
        """Those of ``--scenario``, or else the ``--input`` files as a recording; none if neither is given."""
        if self.scenario_names:
            base, settings = fx.scenarios.Scenario, self._scenario_settings
            return [
                _make(name, "scenarios", base, settings, self._from_files) for name in self.scenario_names
            ]
        return [fx.scenarios.Recorded(**self.signals)] if self.signals else []

    @property
    def scenario(self) -> "Scenario":
        """The one scenario, for a command that needs one."""
        if len(self.scenarios) > 1:
            raise InputError("This command takes one --scenario.")
        if not self.scenarios:
            raise self._nothing_to_run()
        return self.scenarios[0]

    @cached_property
    def signals(self) -> dict[str, Any]:
        """Inputs and truth, from the scenario and seed or from the files; empty if neither is given."""
        if self.scenario_names:
            if self.scenario.samples > _MAX_HELD_SAMPLES:
                raise InputError(
                    f"This command holds whole signals, of at most {_MAX_HELD_SAMPLES:,} samples, not "
                    f"{self.scenario.samples:,}; fxdsp sweep takes any length."
                )
            return self.scenario.signals(self.seed)
        for key in self._scenario_settings:
            raise InputError(f"--set {_SCENARIO_KEY}{key} needs a --scenario.")
        return self._from_files

    @property
    def inputs(self) -> dict[str, Any]:
        """Those of the signals that go to ``fx.simulate``."""
        if self.scenario_names:
            from fxdsp.scenarios.base import inputs_among

            return inputs_among(self.signals, self.scenario, self.algorithm)
        only_truth = {"d", *fx.scenarios.Scenario.truth} - self.algorithm.inputs().keys()
        return {name: signal for name, signal in self.signals.items() if name not in only_truth}

    def check_length(self, samples: int | None) -> None:
        """A run's length must come from one place: its inputs, or ``--samples`` if it has none."""
        if not self.scenarios and not samples:
            raise self._nothing_to_run()
        if self.scenarios and samples:
            raise InputError(
                "--samples is for a run with no inputs; a scenario takes --set scenario.samples."
            )

    def _nothing_to_run(self) -> InputError:
        needed = [name for name, required in self.algorithm.inputs().items() if required]
        if not needed:
            return InputError(f"{type(self.algorithm).__name__} has no input; give a length with --samples.")
        options = " ".join(f"--input {name}=FILE" for name in needed)
        return InputError(f"There is nothing to run on; give {options}, or a --scenario.")

    def starting_at(self, swept: Mapping[str, str]) -> "Setup":
        """A copy in which an argument that is required, and swept, needs no ``--set`` as well."""
        arguments = inspect.signature(_chosen(self.name, "algorithms", fx.Algorithm)[0]).parameters
        required = {name for name, argument in arguments.items() if argument.default is argument.empty}
        added = [f"{key}={text}" for key, text in swept.items() if key in required - self._settings.keys()]
        return (
            self if self.name.endswith(")") else dataclasses.replace(self, settings=(*self.settings, *added))
        )

    def refuse_to_overwrite(self, out: Path) -> None:
        """An output must not take the place of a file that the command reads."""
        for text in (*self.files, *self.settings):
            source = Path(values.file_and_choices(text.partition("=")[2])[0])
            if source.suffix == out.suffix and source.resolve() == out.resolve():
                raise InputError(f"{out} is one of the inputs; choose another name for the output.")

    @cached_property
    def _settings(self) -> dict[str, str]:
        return values.assignments(self.settings, "--set")

    @property
    def _scenario_settings(self) -> dict[str, str]:
        keys = (key for key in self._settings if key.startswith(_SCENARIO_KEY))
        return {key.removeprefix(_SCENARIO_KEY): self._settings[key] for key in keys}

    @cached_property
    def _from_files(self) -> dict[str, Any]:
        return values.read_inputs(self.files)

    @property
    def _policy_flags(self) -> dict[str, str]:
        flags = {name: getattr(self, name) for name in (*ROLES, "rounding", "overflow")}
        return {name: text for name, text in flags.items() if text is not None}

    @cached_property
    def _base_policy(self) -> tuple[fx.Policy, str]:
        if self.policy_file is not None:
            return load_policy(self.policy_file), self.policy_file
        if all(role in self._policy_flags for role in ROLES):
            return fx.FLOAT64, ""
        own = self.algorithm.policy()
        # The extra bits that an algorithm asks for mean nothing in a role that the user has made float64.
        if floats := [
            role for role in ROLES if parse_point_format(self._policy_flags.get(role, "exact")) == FLOAT
        ]:
            freed = [point for point in trace(self.algorithm).points.values() if point.role in floats]
            kept = {key: entry for key, entry in own.points.items() if not any(p.matches(key) for p in freed)}
            own = own.replace(points=kept)
        return own, f"{type(self.algorithm).__name__}'s own policy"


def load_policy(text: str) -> fx.Policy:
    return fx.FLOAT64 if text == FLOAT else fx.Policy.load(text)


def _chosen(text: str, package: str, base: type) -> tuple[type, str]:
    """The class of ``name`` or ``file.py:Class``, and the arguments that follow it in brackets, if any."""
    call = re.fullmatch(r"(\w+|.+\.py:\w+)\((.*)\)", text)
    name, arguments = call.groups() if call else (text, "")
    if own := user_files.named_class(name, base):
        return own, arguments
    classes = values.classes_in(package, base)
    if name.lower() not in classes:
        problem = f"There is no built-in {base.__name__.lower()}"
        raise InputError(unknown(problem, name, sorted(classes), "Give file.py:Class, or one of"))
    return classes[name.lower()], arguments


def _make(text: str, package: str, base: type, settings: dict[str, str], signals: dict[str, Any]) -> Any:
    chosen, arguments = _chosen(text, package, base)
    positional, named = values.call_arguments(arguments)
    named |= {key: values.parse(value, key) for key, value in settings.items()}
    return values.build(chosen, positional, named | signals)
