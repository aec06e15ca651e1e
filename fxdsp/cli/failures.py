"""Turn whatever a user can cause into one line on stderr. Only a bug in fxdsp shows a traceback."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from traceback import walk_tb
from typing import Final, NoReturn

import click

from fxdsp.cli.user_files import is_users_module
from fxdsp.errors import FxdspError

# Status 1 is left for a command's own "no", as when a dump differs. The others are a shell's.
BAD_INPUT: Final = 2
INTERRUPTED: Final = 130
BROKEN_PIPE: Final = 141


@contextmanager
def one_line_failures(traceback: bool) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_once, set())
            yield
        sys.stdout.flush()
    except click.exceptions.Exit:
        raise
    except BrokenPipeError:
        # Python would complain again when it flushes stdout at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(BROKEN_PIPE)
    except (KeyboardInterrupt, click.Abort):
        _fail("Interrupted.", INTERRUPTED)
    except Exception as error:
        if traceback or (message := cause_of(error)) is None:
            raise
        _fail(f"error: {message}", BAD_INPUT)


def cause_of(error: Exception) -> str | None:
    """The cause of an error, or None if it is a bug of ours."""
    if isinstance(error, click.ClickException):
        return error.format_message()
    place = _users_line(error)
    if isinstance(error, FxdspError):
        return str(error) if place in str(error) else f"{place}{error}"
    if place:
        return f"{place}{type(error).__name__}: {error.msg if isinstance(error, SyntaxError) else error}"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}."
    return "There is not enough memory for this." if isinstance(error, MemoryError) else None


def _users_line(error: Exception) -> str:
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in walk_tb(error.__traceback__)
        if is_users_module(frame.f_globals)
    ]
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno or 1))
    return f"{Path(places[-1][0]).name}, line {places[-1][1]}: " if places else ""


def _show_once(shown: set[str], message: object, *_: object, **__: object) -> None:
    """A command may build one design several times, and be warned of it each time."""
    if (text := _one_line(str(message))) not in shown:
        shown.add(text)
        click.echo(f"warning: {text}", err=True)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(_one_line(message), err=True)
    sys.exit(status)


def _one_line(text: str) -> str:
    return " ".join(line.strip() for line in text.splitlines())
