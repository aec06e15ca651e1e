"""The examples and the manual's code run as a user would run them, outside the checkout."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.export.tools import assert_passes

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [*filter(code_blocks, PAGES)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(code_blocks(page)), encoding="utf-8")

    python("page.py", folder=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))

    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_interface_page_lists_just_the_public_names():
    table = (ROOT / "docs/interface.md").read_text(encoding="utf-8").partition("\n## ")[0]
    listed, module = {}, None
    for named, names in re.findall(r"^\| (?:`fx(\S*)` )?\| (`.*?) \|", table, re.MULTILINE):
        module = f"fxdsp{named}" if named or not module else module
        listed.setdefault(module, set()).update(re.findall(r"`(\w+)`", names))
    listed["fxdsp"].remove("ValueError")

    for module, names in listed.items():
        inner = {other.rpartition(".")[2] for other in listed if other.rpartition(".")[0] == module}
        assert names | inner == set(importlib.import_module(module).__all__)


@pytest.mark.parametrize("name", ["female_prompt", "male_radio", "short_sentence"])
def test_the_readmes_first_example_also_cancels_the_echo_of_real_speech(name, shared_data, tmp_path):
    source = f"source=fx.read({str(shared_data / 'speech' / f'{name}.wav')!r})"
    run, _ = code_blocks(ROOT / "README.md")[0].split("table = ")
    code = run.replace('G168Echo(model="D2"', f'G168Echo({source}, model="D2"')
    assert source in code

    printed = python("-c", code, folder=tmp_path)

    assert float(re.search(r"ERLE (\S+) dB", printed)[1]) > 25


def test_the_agc_reaches_its_level_and_its_rtl_passes(tmp_path):
    assert "ends at 0.200" in python(ROOT / "examples/agc.py", folder=tmp_path)

    python("-m", "fxdsp", "vectors", f"{ROOT}/examples/agc.py:AGC", "--out", "bundle", folder=tmp_path)

    assert_passes(tmp_path / "bundle", "icarus")


def test_the_elliptic_low_pass_goes_from_design_to_rtl(tmp_path):
    assert "coefficient='s15/13'" in python(ROOT / "examples/elliptic.py", "bundle", folder=tmp_path)

    assert_passes(tmp_path / "bundle", "icarus")


def test_the_down_converter_opens_the_eye_and_its_rtl_passes(tmp_path):
    printed = python(ROOT / "examples/down_converter.py", "bundle", folder=tmp_path)

    assert float(re.search(r"float64 gives (\S+):", printed)[1]) < -30
    assert_passes(tmp_path / "bundle", "icarus")
