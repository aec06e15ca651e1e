"""Read the values that are typed on the command line. Text is parsed, and never evaluated."""

import ast
import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, Final

import click
import numpy as np

from fxdsp.errors import InputError, unknown

_WORDS: Final = {"true": True, "false": False, "none": None, "inf": float("inf"), "nan": float("nan")}
_FILE: Final = re.compile(r"(.+?)(,\w+=.*)?")  # and its reading options
_MAX_EXPONENT: Final = 1000


def assignments(texts: Iterable[str], flag: str) -> dict[str, str]:
    """The ``name=value`` pairs that a repeated option was given."""
    pairs: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{flag} takes name=value, not {text!r}.")
        if name in pairs:
            raise InputError(f"{flag} gives {name!r} twice.")
        pairs[name] = value
    return pairs


def parse_all(texts: Iterable[str], flag: str) -> dict[str, Any]:
    return {name: parse(text, name) for name, text in assignments(texts, flag).items()}


def parse(text: str, key: str = "") -> Any:
    """A number (``0.5``, ``1/512``, ``2^-9``), true, false, none, a list, a data file's numbers, a built-in
    object as in ``table(3, 5)``, or else the text itself. ``key`` names what the value is for.
    """
    text = text.strip()
    if _is_data_file(text):
        return read_file(text)
    if len(items := split_at_commas(text)) > 1 and any(items):
        return tuple(parse(item, key) for item in items if item)
    if text[:1] + text[-1:] in ("[]", "()"):
        return tuple(parse(item, key) for item in split_at_commas(text[1:-1]) if item)
    if len(text) > 1 and text[0] == text[-1] in "'\"":
        return text[1:-1]
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if call := re.fullmatch(r"([A-Za-z_]\w*)\((.*)\)", text):
        return build(_built_in(call[1], key), *call_arguments(call[2]))
    return text if (number := _number(text)) is None else number


def _is_data_file(text: str) -> bool:
    """By its ending; or, for a file that is there, by the reading options after its name."""
    match = _FILE.fullmatch(text)
    if not match or not (match[2] or re.search(r"\.[A-Za-z]", text)):
        return False
    from fxdsp.files.signals import ENDINGS

    if _is_file(match[1]) and (match[2] or text.endswith(".h")):  # but tail.h may be a point
        return True
    return match[1].lower().endswith(ENDINGS) and not text.endswith(")")


def _is_file(text: str) -> bool:
    return os.path.isfile(os.path.expanduser(text))  # noqa: PTH111, PTH113 (pathlib raises on odd text)


def split_at_commas(text: str) -> list[str]:
    """Split at the commas that are outside all brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        depth += (token in "([") - (token in ")]")
        if depth > 8:
            raise InputError(f"{text!r:.40} has too many brackets.")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def names(texts: Iterable[str]) -> list[str]:
    """All that a repeated option was given, each time as one name or as several between commas.

    The word ``none`` stands for no names.
    """
    given = [name for text in texts for name in split_at_commas(text) if name]
    return [] if given == ["none"] else given


def call_arguments(text: str) -> tuple[list[Any], dict[str, Any]]:
    """The positional and named values between a call's brackets."""
    items = list(filter(None, split_at_commas(text)))
    named = assignments([item for item in items if re.match(r"\w+\s*=", item)], f"({text})")
    positional = [parse(item) for item in items if not re.match(r"\w+\s*=", item)]
    return positional, {name: parse(value, name) for name, value in named.items()}


def _number(text: str) -> int | float | complex | None:
    try:
        return _arithmetic(ast.parse(text.replace("^", "**"), mode="eval").body)
    except ArithmeticError:
        raise InputError(f"{text!r:.40} is not a finite number.") from None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return int(text) if re.fullmatch(r"0\d{1,18}", text) else None


def _arithmetic(node: ast.expr) -> Any:
    match node:
        case ast.Constant(int() | float() | complex() as value):
            return value
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return -_arithmetic(operand) if isinstance(sign, ast.USub) else _arithmetic(operand)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            return _arithmetic(left) + _arithmetic(right) * (-1 if isinstance(sign, ast.Sub) else 1)
        case ast.BinOp(left, ast.Div(), right):
            return _arithmetic(left) / _arithmetic(right)
        case ast.BinOp(ast.Constant(int() | float() as base), ast.Pow(), right):
            if abs(exponent := _arithmetic(right)) > _MAX_EXPONENT:
                raise OverflowError
            return base**exponent
        case ast.BinOp(left, ast.Mult(), right):
            return _arithmetic(left) * _arithmetic(right)
    raise ValueError


def read_inputs(texts: Iterable[str]) -> dict[str, Any]:
    return {name: read_file(text) for name, text in assignments(texts, "--input").items()}


def read_file(text: str) -> Any:
    """The samples of ``file``, or of ``file,channel=1`` with any keywords of ``fx.read``."""
    from fxdsp import read

    path, *choices = re.split(r",(?=\w+=)", text)
    path = os.path.expanduser(path)  # noqa: PTH111 (a shell leaves the ~ of x=~/far.wav to us)
    _refuse_to_overwrite(Path(path))
    options: dict[str, Any] = {
        # A column may be called y(n), or anything else that would read as a value.
        name: parse(value) if name != "column" or re.fullmatch(r"-?\d+|'.*'|\".*\"", value) else value
        for name, value in assignments(choices, path).items()
    }
    known = list(inspect.signature(read).parameters)[1:]
    for name in options.keys() - set(known):
        raise InputError(unknown(f"For {path}: there is no reading option", name, known))
    return read(path, **options)


def _refuse_to_overwrite(source: Path) -> None:
    """Checked as a file is read, since one can be named in any option, and inside brackets."""
    context = click.get_current_context(silent=True)
    out = context.params.get("out") if context else None
    if out and out.exists() and source.exists() and out.samefile(source):
        raise InputError(f"{out} is one of the inputs; choose another name for the output.")


def classes_in(package: str, base: type = object) -> dict[str, type]:
    """The public classes of one of our packages, by the names that the command line knows them by."""
    module = import_module(f"fxdsp.{package}")
    public = {name.lower(): getattr(module, name) for name in module.__all__}
    return {
        name: value
        for name, value in public.items()
        if isinstance(value, type) and issubclass(value, base) and value is not base
    }


def _built_in(name: str, key: str) -> type:
    """A class by its name, which may leave out the key: ``divider=table()`` finds ``TableDivider``."""
    classes = classes_in("scenarios") | classes_in("algorithms") | classes_in("algorithms.dividers")
    suffix = key.rpartition(".")[2].lower()
    for candidate in (name.lower() + suffix, name.lower()):
        if candidate in classes:
            return classes[candidate]
    near = [known.removesuffix(suffix) for known in classes if known.endswith(suffix) and known != suffix]
    raise InputError(unknown(f"There is no built-in {suffix or 'object'}", name, sorted(near or classes)))


def build(factory: Callable[..., Any], positional: Iterable[Any], named: Mapping[str, Any]) -> Any:
    """Call a class, and refuse a wrong or missing argument by name."""
    title, signature = factory.__name__, inspect.signature(factory)
    try:
        if not any(argument.kind is argument.VAR_KEYWORD for argument in signature.parameters.values()):
            for name in named.keys() - signature.parameters.keys():
                raise InputError(unknown(f"{title} has no argument", name, signature.parameters, "It takes"))
        bound = signature.bind(*positional, **named)
    except TypeError as error:
        raise InputError(f"{title}: {error}. It takes {', '.join(signature.parameters)}.") from None
    for name, value in bound.arguments.items():
        if (argument := signature.parameters[name]).kind not in (
            argument.VAR_KEYWORD,
            argument.VAR_POSITIONAL,
        ):
            bound.arguments[name] = _as_annotated(value, argument, title)
    return factory(*bound.args, **bound.kwargs)


def _as_annotated(value: Any, argument: inspect.Parameter, title: str) -> Any:
    """Settle what text cannot show: that ``1e6`` is a count, or ``D2`` a list of one."""
    hint = argument.annotation
    hint = (hint.__name__ if type(hint) is type else str(hint)).removesuffix(" | None")
    if value is None and (argument.default is None or "None" in str(argument.annotation)):
        return None
    is_array = re.fullmatch(r"(typing\.)?Any|.*ndarray|.*Array(Like)?|.*\[(float|complex)\b.*", hint)
    if is_array and isinstance(value, str) and _is_file(value):
        value = read_file(value)  # of any ending
    if hint == "int" and isinstance(value, float) and value.is_integer():
        return int(value)
    if re.fullmatch(r"(\w+\.)*(tuple|list|Sequence)\[[^|]*\]", hint):
        return value if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if hint.endswith("ndarray"):
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise InputError(f"{title}: {argument.name} must be a data file or a list, not {value!r:.40}.")
        return np.asanyarray(value)
    rules = {
        "int": (int, "a whole number"),
        "float": (int | float, "a number"),
        "bool": (int, "true or false"),
    }
    if hint in rules and not isinstance(value, rules[hint][0]):
        raise InputError(f"{title}: {argument.name} must be {rules[hint][1]}, not {value!r:.40}.")
    return value
