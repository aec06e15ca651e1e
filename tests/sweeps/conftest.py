import pytest

from fxdsp.sweeps.execution import row as row_module


@pytest.fixture
def computed(monkeypatch):
    """A function that gives the number of rows computed since it was last called."""
    rows, real = [], row_module.Measurement._row
    monkeypatch.setattr(row_module.Measurement, "_row", lambda self: rows.append(1) or real(self))
    return lambda: len([rows.pop() for _ in list(rows)])


@pytest.fixture
def store(tmp_path):
    return tmp_path / "rows.sweep"
