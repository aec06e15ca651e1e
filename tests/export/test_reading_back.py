"""Every file of words in a bundle reads back exactly, as a signal and as a dump."""

import json
from fractions import Fraction

import numpy as np
import pytest

import fxdsp as fx
from fxdsp.algorithms import LMS
from tests.export.tools import words


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("formats", [("s4/3", "s8/6", "s12/9"), ("s13/12", "s70/66", "s90/78")])
@pytest.mark.parametrize("samples", [1, 60])
def test_each_vector_reads_back_in_each_kind_of_file(tmp_path, formats, samples):
    x, d = np.random.default_rng(0).uniform(-0.8, 0.8, (2, samples))
    kinds = {"formats": ["bin", "csv", "coe"], "initial": {"w": [0.5, -0.25, 0.125]}}
    fx.vectors(LMS(3, 0.25), fx.Policy(*formats), tmp_path, x=x, d=d, **kinds)
    vectors = json.loads((tmp_path / "manifest.json").read_text())["vectors"]
    assert len(vectors) > 8

    for vector in vectors:
        path, number_format = tmp_path / vector["file"], vector["format"]
        lsb = Fraction(2) ** -int(number_format.partition("/")[2])
        expected = [word * lsb for word in words(path, number_format)]
        for ending in (".hex", ".bin", ".coe", ".csv"):
            is_table = ending == ".csv" and bool(vector["shape"])
            values = fx.read(path.with_suffix(ending), format=number_format, matrix=is_table)
            assert values.ravel().tolist() == expected, path.with_suffix(ending)
    assert fx.read(tmp_path / "initial/w.hex", format=formats[1]).tolist() == [0.5, -0.25, 0.125]
    assert fx.compare(tmp_path, [tmp_path / "vectors", tmp_path / "vectors/y.coe"]).matches
