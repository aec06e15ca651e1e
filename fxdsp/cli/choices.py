"""The algorithm, policy and stimulus that the shared options choose."""

import dataclasses
import inspect
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final

import fxdsp as fx
from fxdsp.cli import axes, user_files, values
from fxdsp.errors import InputError, unknown
from fxdsp.graph.algorithm import trace
from fxdsp.numeric.formats import FLOAT, is_float, parse_point_format
from fxdsp.policy.entries import FIELDS, MANTISSA, ROLES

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
    samples: int | None = None
    initial_texts: tuple[str, ...] = ()
    envelope_texts: tuple[str, ...] = ()

    @cached_property
    def algorithm(self) -> fx.Algorithm:
        settings = {key: text for key, text in self._settings.items() if not key.startswith(_SCENARIO_KEY)}
        return _make(self.name, "algorithms", fx.Algorithm, settings, {})

    @cached_property
    def policy(self) -> fx.Policy:
        changes = {
            key if _names_a_field(key, value) else f"{key}.format": value
            for key, value in values.parse_all(self.points, "--point").items()
        }
        return self._base_policy[0].replace(**self._policy_flags).vary(changes)

    @property
    def policy_line(self) -> str:
        """Which policy is used, and where it came from; every command prints this."""
        origin = self._base_policy[1]
        changed = ", changed by the options" if origin and (self._policy_flags or self.points) else ""
        return f"Using {origin or 'the given formats'}{changed}:\n{self.policy._wrapped('  ', '  ')}"

    @cached_property
    def initial(self) -> dict[str, Any]:
        return values.parse_all(self.initial_texts, "--initial")

    @property
    def has_stimulus(self) -> bool:
        return bool(self.files or self.scenario_names or self._scenario_settings or self.envelope_texts)

    @cached_property
    def scenarios(self) -> "list[Scenario]":
        """Those of ``--scenario``; or else the ``--input`` files as a recording; or else just a length."""
        from fxdsp.scenarios.base import NoInput, Recorded, Scenario
        from fxdsp.scenarios.envelope import Envelope

        settings, files = self._scenario_settings, values.read_inputs(self.files)
        typed = values.assignments(self.envelope_texts, "--envelope").items()
        fields = {key.removeprefix(_SCENARIO_KEY): axes.field(key, text) for key, text in typed}
        if self.scenario_names:
            if self.samples and "samples" in settings:
                raise InputError("Give --samples or --set scenario.samples, not both.")
            settings |= {"samples": str(self.samples)} if self.samples else {}
            made = [_make(name, "scenarios", Scenario, settings, files) for name in self.scenario_names]
            return [Envelope(one, **fields) for one in made] if fields else made
        for key in fields:
            raise InputError(f"An envelope's {key} is a field of a scenario, so it needs a --scenario.")
        for key in settings:
            raise InputError(f"--set {_SCENARIO_KEY}{key} needs a --scenario.")
        if files:
            return [Recorded(**{name: self._shortened(name, signal) for name, signal in files.items()})]
        if needed := [name for name, required in self.algorithm.inputs().items() if required]:
            options = " ".join(f"--input {name}=FILE" for name in needed)
            raise InputError(f"There is nothing to run on; give {options}, or a --scenario.")
        if not self.samples:
            raise InputError(f"{type(self.algorithm).__name__} has no input; give a length with --samples.")
        return [NoInput(self.samples)]

    @property
    def scenario(self) -> "Scenario":
        """The one scenario, for a command that takes no more."""
        if len(self.scenarios) > 1:
            raise InputError("This command takes one --scenario.")
        return self.scenarios[0]

    @property
    def scenario_axis(self) -> "Scenario | dict[str, Scenario]":
        """For a sweep or a search: the one scenario, or several by the text that was typed."""
        if len(self.scenarios) > 1:
            return dict(zip(self.scenario_names, self.scenarios, strict=True))
        return self.scenario

    @cached_property
    def signals(self) -> dict[str, Any]:
        """The whole inputs and truth."""
        if self.scenario_names and self.scenario.samples > _MAX_HELD_SAMPLES:
            raise InputError(
                f"This command holds whole signals, of at most {_MAX_HELD_SAMPLES:,} samples, not "
                f"{self.scenario.samples:,}; fxdsp sweep takes any length."
            )
        return self.scenario.signals(self.seed)

    @property
    def inputs(self) -> dict[str, Any]:
        """Those of the signals that go to the algorithm."""
        from fxdsp.scenarios.base import inputs_among

        return inputs_among(self.signals, self.scenario, self.algorithm)

    def starting_at(self, swept: Mapping[str, str]) -> "Setup":
        """A copy in which an argument that is required, and swept, needs no ``--set`` as well."""
        arguments = inspect.signature(_chosen(self.name, "algorithms", fx.Algorithm)[0]).parameters
        required = {name for name, argument in arguments.items() if argument.default is argument.empty}
        added = [f"{key}={text}" for key, text in swept.items() if key in required - self._settings.keys()]
        return (
            self if self.name.endswith(")") else dataclasses.replace(self, settings=(*self.settings, *added))
        )

    def _shortened(self, name: str, signal: Any) -> Any:
        if self.samples is None or name == "plant":  # which is a response, and has a length of its own
            return signal
        if len(signal) < self.samples:
            raise InputError(
                f"--samples is {self.samples:,}, but the input {name!r} has only {len(signal):,}."
            )
        return signal[: self.samples]

    @cached_property
    def _settings(self) -> dict[str, str]:
        return values.assignments(self.settings, "--set")

    @property
    def _scenario_settings(self) -> dict[str, str]:
        keys = (key for key in self._settings if key.startswith(_SCENARIO_KEY))
        return {key.removeprefix(_SCENARIO_KEY): self._settings[key] for key in keys}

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
        # The extra bits that an algorithm asks for mean nothing in a role that the user has made a float.
        if floats := [
            role for role in ROLES if is_float(parse_point_format(self._policy_flags.get(role, "exact")))
        ]:
            freed = [point for point in trace(self.algorithm).points.values() if point.role in floats]
            kept = {key: entry for key, entry in own.points.items() if not any(p.matches(key) for p in freed)}
            own = own.replace(points=kept)
        return own, f"{type(self.algorithm).__name__}'s own policy"


def _names_a_field(key: str, value: Any) -> bool:
    point, _, field = key.rpartition(".")
    return bool(point) and field in FIELDS and (field != MANTISSA or isinstance(value, int))  # or a point


def load_policy(text: str) -> fx.Policy:
    return fx.FLOAT64 if text == FLOAT else fx.Policy.load(text)


def load_metrics(texts: Iterable[str]) -> dict[str, Any]:
    """By column, each built-in name or ``file.py:function`` that ``--metric`` was given."""
    return dict(user_files.named_function(text) or (text, text) for text in values.names(texts))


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
