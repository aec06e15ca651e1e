"""A policy: the formats and modes that an engineer chooses, apart from any algorithm."""

import dataclasses
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Final

from fxdsp.errors import PolicyError
from fxdsp.numeric.formats import FLOAT, parse_point_format
from fxdsp.numeric.modes import parse_overflow, parse_rounding
from fxdsp.policy import policy_file
from fxdsp.policy.entries import FIELDS, ROLES, Entry, is_glob, merged, parse_entry, resized
from fxdsp.support.disk import PathLike


@dataclass(frozen=True, repr=False)
class Policy:
    """A format for each role, default modes, and exceptions for single points.

    Parameters
    ----------
    signal, coefficient, accumulator
        A format such as ``"s16/15"``, ``"float64"``, or a small float such as ``"float16"`` or ``"e8m12"``.
    rounding
        ``floor``, ``ceil``, ``zero``, ``away``, ``odd``, ``jam``, or to the nearest: ``half_up``,
        ``half_down``, ``half_even``, ``half_odd``, ``half_zero`` or ``half_away``.
    overflow
        ``saturate``, ``wrap``, ``error``, ``symmetric`` or ``to_zero``.
    points
        By name or glob: a format, or a dict of any of ``format``, ``int``, ``frac``, ``word``,
        ``mantissa``, ``rounding`` and ``overflow``. Globs apply in their order, then whole names. The
        attribute holds each entry as a dict, to be read only: `vary` and `replace` give changed copies.
    """

    signal: Any = FLOAT
    coefficient: Any = FLOAT
    accumulator: Any = FLOAT
    rounding: str = "half_even"
    overflow: str = "saturate"
    points: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.points, Mapping):
            raise PolicyError(f"points must map names to formats, but is {self.points!r:.40}.")
        # Everything is held in one spelling, so that equal policies compare equal.
        vars(self).update(
            {role: str(parse_point_format(getattr(self, role))) for role in ROLES},
            rounding=parse_rounding(self.rounding),
            overflow=parse_overflow(self.overflow),
            points={str(name): parse_entry(name, entry) for name, entry in self.points.items()},
        )

    def replace(self, **changes: Any) -> "Policy":
        """A copy with other arguments; ``points`` takes the place of all the present ones."""
        return dataclasses.replace(self, **changes)

    def vary(self, changes: Mapping[str, Any]) -> "Policy":
        """A copy changed by the keys of a sweep, such as ``rounding``, ``signal.word`` or ``w.frac``.

        ``.frac`` and ``.word`` keep the integer bits; other entries of ``points`` stay.
        """
        arguments = dict(vars(self))
        edits: dict[str, Entry] = {}
        for key, value in changes.items():
            target, _, name = key.rpartition(".")
            if key in ("rounding", "overflow"):
                arguments[key] = value
            elif not target or name not in FIELDS:
                raise PolicyError(
                    f"The key {key!r} must be a role or point followed by .{', .'.join(FIELDS)}."
                )
            else:
                edits.setdefault(target, {})[name] = value
        points = arguments["points"] = dict(self.points)
        for target, edit in edits.items():
            edit = parse_entry(target, edit)
            if target not in ROLES:
                points[target] = merged(points.get(target, {}), edit)
            elif "rounding" in edit or "overflow" in edit:
                raise PolicyError(
                    f"The role {target!r} has no modes of its own; set them for all, or by point."
                )
            else:
                arguments[target] = resized(
                    parse_point_format(arguments[target]), edit, f"The role {target!r}"
                )
        return Policy(**arguments)

    def save(self, path: PathLike) -> None:
        """Write a TOML policy file."""
        policy_file.write_policy(path, vars(self))

    @classmethod
    def load(cls, path: PathLike) -> "Policy":
        """Read a TOML policy file."""
        arguments = policy_file.read_policy(path)
        try:
            return cls(**arguments)
        except PolicyError as error:
            raise PolicyError(f"{path}: {error}") from None

    def __hash__(self) -> int:
        return hash((self.signal, self.coefficient, self.accumulator, self.rounding, self.overflow))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Policy):
            return NotImplemented
        # The order of globs decides which one wins; that of whole names does not matter.
        ours, theirs = (list(filter(is_glob, policy.points)) for policy in (self, other))
        return vars(self) == vars(other) and ours == theirs

    def __repr__(self) -> str:
        arguments = {**vars(self), "points": policy_file.shortened(self.points)}
        return f"Policy({', '.join(f'{name}={value!r}' for name, value in arguments.items() if value)})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self._wrapped("", " " * len("Policy(")))

    def _wrapped(self, first: str, later: str) -> str:
        """Its repr in lines of 80 columns with these indents, broken only between arguments and entries."""
        unbroken = repr(self).replace(": ", ":\0")
        wrapper = textwrap.TextWrapper(80, first, later, break_long_words=False, break_on_hyphens=False)
        return wrapper.fill(unbroken).replace("\0", " ")


FLOAT64: Final = Policy()


def how_to_make_policy(given: object) -> str:
    """A hint for one who gave this in place of a policy."""
    if str(given).endswith(".toml"):
        return "read it with fx.Policy.load"
    if callable(given):
        return "call it first"
    return "write fx.Policy(signal, coefficient, accumulator), or fx.FLOAT64 for floating point"
