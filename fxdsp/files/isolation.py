"""Keep what a library does with a damaged file from reaching the user as a traceback or a crash."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fxdsp.errors import FxdspError, InputError


@contextmanager
def refusing(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except FxdspError:
        raise
    except Exception as error:  # on a damaged file, numpy and zipfile raise a dozen kinds
        cause = " ".join(str(error).split())[:120].rstrip(".")
        cause = f"it lacks {cause}" if isinstance(error, KeyError) else cause
        raise InputError(f"{path} is truncated, or not a valid {kind} file ({cause}).") from None


def run_script(script: Path, *arguments: object) -> str:
    """Run a native parser in a process of its own, and return what it printed."""
    import subprocess

    command = [sys.executable, "-P", str(script), *map(str, arguments)]
    ended = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if ended.returncode:
        said = ended.stderr.strip().rpartition("\n")[2] if ended.returncode == 1 else ""
        raise ValueError(re.sub(r"^[\w.]+: ", "", said) or "its reader crashed")
    return ended.stdout
