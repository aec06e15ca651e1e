import pytest

import fxdsp as fx


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, name="x.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return fx.read(tmp_path / name, **options).tolist()

    return saved_and_read
