import io
import sys
from unittest.mock import Mock

import fxdsp as fx
from fxdsp.support import progress
from tests.sweeps.helpers import POLICY, Gain, Noise


class NotebookStream(io.StringIO):
    __module__ = "ipykernel.iostream"


def test_a_notebook_gets_one_display_that_is_redrawn_and_none_for_quick_work(monkeypatch):
    display = Mock()
    monkeypatch.setitem(sys.modules, "IPython.display", Mock(display=display))
    monkeypatch.setattr(sys, "stderr", NotebookStream())

    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 3600)
    fx.sweep(Gain(), POLICY, Noise(), runs=3)
    assert not display.called

    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 1e-9)
    fx.sweep(Gain(), POLICY, Noise(), runs=3)
    assert display.call_count == 1 and "0/3 rows" in display.call_args.args[0]["text/plain"]
    assert "3/3 rows" in display.return_value.update.call_args.args[0]["text/plain"]
    assert sys.stderr.getvalue() == ""


def test_a_log_gets_the_last_line_and_only_if_it_asks(capsys):
    fx.sweep(Gain(), POLICY, Noise())
    assert capsys.readouterr() == ("", "")

    fx.sweep(Gain(), POLICY, Noise(), progress=True)
    assert "1/1 rows" in capsys.readouterr().err
