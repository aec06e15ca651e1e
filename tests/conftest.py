import os
import sysconfig
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# cocotb and nextpnr come from pip, and `make test` does not activate its environment.
os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]


@pytest.fixture(scope="session")
def shared_data():
    """The folder of recordings and public test files, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture
def short_blocks(monkeypatch):
    """Lets a run of tens of thousands of samples cross from one block to the next."""
    for module in ("simulation.feed", "sweeps.execution.stimulus", "sweeps.storage.memo", "analysis.probes"):
        monkeypatch.setattr(f"fxdsp.{module}.BLOCK", 1 << 15)
