import io
import sys

import fxdsp as fx
from tests.sweeps.helpers import POLICY, Gain, Noise


class NotebookStream(io.StringIO):
    __module__ = "ipykernel.iostream"


def test_a_notebook_gets_one_line_that_is_redrawn(monkeypatch, tmp_path):
    fx.sweep(Gain(), POLICY, Noise(), runs=2, store=tmp_path)
    monkeypatch.setenv("TERM", "xterm-color")
    monkeypatch.setattr(sys, "stderr", NotebookStream())

    fx.sweep(Gain(), POLICY, Noise(), runs=3, store=tmp_path)

    first, *_, last = sys.stderr.getvalue().split("\r")
    assert "0/3 rows" in first
    assert "3/3 rows" in last
    assert sys.stderr.getvalue().count("\n") == 1


def test_a_log_gets_the_last_line_and_only_if_it_asks(capsys):
    fx.sweep(Gain(), POLICY, Noise())
    assert capsys.readouterr() == ("", "")

    fx.sweep(Gain(), POLICY, Noise(), progress=True)
    assert "1/1 rows" in capsys.readouterr().err
