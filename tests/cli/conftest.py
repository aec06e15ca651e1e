import shlex
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from fxdsp.cli import main

GAIN = """\
from __future__ import annotations
from dataclasses import dataclass
import fxdsp as fx

@dataclass(frozen=True)
class Gain(fx.Algorithm):
    factor: float = 0.5

    def step(self, q, x):
        return {"y": q.signal("y", q.signal("x", x) * q.parameter("factor", "coefficient", self.factor))}
"""


class CommandLine:
    """Runs ``fxdsp`` with arguments as a shell would split them."""

    def invoke(self, line):
        return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)

    def __call__(self, line):
        """What a command that succeeds prints."""
        result = self.invoke(line)
        assert result.exit_code == 0, result.output
        return result.stdout

    def refusal(self, line):
        """The one line with which a command fails."""
        result = self.invoke(line)
        assert result.exit_code == 2, result.output
        (message,) = (line for line in result.stderr.splitlines() if not line.startswith("Running "))
        assert message.startswith("error: ")
        return message


@pytest.fixture
def fxdsp(tmp_path, monkeypatch):
    """The command line, in a folder with ``gain.py``, and ``x.csv`` and its echo ``d.csv``."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    x = np.random.default_rng(0).uniform(-0.5, 0.5, 400)
    np.savetxt("x.csv", x)
    np.savetxt("d.csv", np.convolve(x, [0.5, -0.25])[: len(x)])
    (tmp_path / "gain.py").write_text(GAIN)
    return CommandLine()
