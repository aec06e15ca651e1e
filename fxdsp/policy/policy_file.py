"""The TOML form of a policy's arguments."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, Final

from fxdsp.errors import PolicyError, unknown
from fxdsp.policy.entries import FIELDS, MANTISSA, ROLES
from fxdsp.support.disk import PathLike, read_text, write_text

FORMAT_VERSION: Final = 1
_MAX_BYTES: Final = 1 << 20
_QUOTED_OR_NO_BREAK_SPACE: Final = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')|\xa0""")
_UNQUOTED: Final = re.compile("=\\s*[A-Za-z\u2018-\u201e]")
_KEYS: Final = (*ROLES, "rounding", "overflow", "points")


def shortened(points: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Entries as a person writes them: one that only pins a format is that format."""
    return {name: entry["format"] if list(entry) == ["format"] else entry for name, entry in points.items()}


def to_text(arguments: Mapping[str, Any]) -> str:
    import tomlkit

    table: dict[str, Any] = {"format_version": FORMAT_VERSION}
    table |= {key: arguments[key] for key in _KEYS if key != "points"}
    for name, entry in shortened(arguments["points"]).items():
        # As tables of their own, entries would move below the plain ones, and the order of globs counts.
        written = entry
        if isinstance(entry, Mapping):
            written = tomlkit.inline_table()
            written.update(entry)
        table.setdefault("points", tomlkit.table())[name] = written
    return tomlkit.dumps(table)


def write_policy(path: PathLike, arguments: Mapping[str, Any]) -> None:
    write_text(path, to_text(arguments))


def read_policy(path: PathLike) -> dict[str, Any]:
    import tomllib

    text = read_text(path, _MAX_BYTES)
    if not text.strip():
        raise PolicyError(f"The policy file {path} is empty.")
    try:
        # Text pasted from a page or an e-mail has no-break spaces, which TOML refuses outside quotes.
        table = tomllib.loads(_QUOTED_OR_NO_BREAK_SPACE.sub(lambda found: found[1] or " ", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " Formats and modes need straight quotes." if _UNQUOTED.search(text) else ""
        raise PolicyError(f"{path} is not valid TOML: {error}.{hint}") from None
    version = table.pop("format_version", 1)  # a file written by hand may leave it out
    if str(version) != str(FORMAT_VERSION):
        raise PolicyError(
            f"{path} has format version {version!r}; this fxdsp reads version {FORMAT_VERSION}."
        )
    for key in table:
        if key not in _KEYS:
            raise PolicyError(unknown(f"{path} has the unknown key", key, _KEYS))
    if missing := [role for role in ROLES if role not in table]:
        raise PolicyError(f'{path} gives no format for {" or ".join(missing)}; write one, or "float64".')
    if isinstance(table.get("points"), dict):
        entries = list(_flattened(table["points"], ""))
        for name, count in Counter(name for name, _ in entries).items():
            if count > 1:
                raise PolicyError(f"{path} has two entries for {name!r}.")
        table["points"] = dict(entries)
    return table


def _flattened(points: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted ``tail.w`` as a table ``tail`` that holds ``w``; join such names again."""
    for name, entry in points.items():
        if not isinstance(entry, dict):
            yield prefix + name, entry
            continue
        inner = {
            key: value
            for key, value in entry.items()
            if not isinstance(value, int) and (key not in FIELDS or key == MANTISSA)  # points have that name
        }
        if fields := {key: value for key, value in entry.items() if key not in inner}:
            yield prefix + name, fields
        yield from _flattened(inner, f"{prefix}{name}.")
