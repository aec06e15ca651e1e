import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fxdsp as fx
from fxdsp.algorithms import NLMS

pytestmark = pytest.mark.filterwarnings("ignore::fxdsp.FxdspWarning")
BASE = fx.Policy("s16/15", "s24/22", "s48/37")
STORED = BASE.replace(
    accumulator="float64",
    rounding="half_up",
    points={"*": {"overflow": "wrap"}, "gain": "s18/15", "tail.w": {"int": -2, "rounding": "floor"}},
)


@dataclass(frozen=True)
class Blocks(fx.Algorithm):
    def step(self, q, x):
        tail = q.block("tail")
        w = tail.coefficient("w", q.signal("x", x))
        tail.coefficient("tap", w, format="exact")
        tail.control("count", w, format="u4/0", overflow="wrap")
        tail.accumulator("sum", w, guard=3, rounding="floor")
        return {"y": tail.signal("y", w, like="w", guard_frac=1)}


def formats(points, algorithm=None, x=0.5, policy=BASE):
    inputs = {"x": [x]} if algorithm else {"x": [x], "d": [0]}
    stats = fx.simulate(
        algorithm or NLMS(4), policy.replace(points=points), backend="reference", **inputs
    ).stats
    return {name: f"{row.format} {row.rounding} {row.overflow}" for name, row in stats.iterrows()}


def test_nlms_has_the_documented_points_and_roles():
    roles = fx.simulate(NLMS(4), BASE, x=[0], d=[0]).stats.role

    assert {role: set(names) for role, names in roles.groupby(roles).groups.items()} == {
        "signal": {"x", "d", "y", "e"},
        "coefficient": {"mu", "tap", "gain", "update", "w"},
        "accumulator": {"product", "acc", "eps", "square", "energy", "divisor"},
    }


def test_a_point_is_like_the_final_format_and_modes_of_another_unless_it_is_set_itself():
    w = {"format": "s30/28", "rounding": "floor"}

    assert formats({"w": w})["update"] == "s30/28 floor saturate"
    assert formats({"w": w, "update": {"frac": 20}})["update"] == "s22/20 floor saturate"


def test_the_algorithms_knowledge_lies_between_the_role_and_the_policys_points():
    assert formats({"tail.w": {"frac": 10}}, Blocks()) == {
        "x": "s16/15 half_even saturate",
        "tail.w": "s12/10 half_even saturate",
        "tail.tap": "s12/10 half_even saturate",
        "tail.count": "u4/0 half_even wrap",
        "tail.sum": "s51/37 floor saturate",
        "tail.y": "s13/11 half_even saturate",
    }
    assert formats({"tail.sum": {"rounding": "ceil"}}, Blocks())["tail.sum"] == "s51/37 ceil saturate"


def test_globs_apply_in_order_and_whole_names_last():
    found = formats({"gain": {"frac": 9}, "*": "s20/10", "g*": {"int": 2}})

    assert (found["gain"], found["y"]) == ("s12/9 half_even saturate", "s20/10 half_even saturate")


def test_a_glob_reaches_control_and_exact_points_only_by_spelling_out_their_last_part():
    everything, spelt = (
        formats({"*": "s9/5"}, Blocks()),
        formats({"*.tap": "s9/5", "*.count": "u2/0"}, Blocks()),
    )

    assert everything["tail.count"].startswith("u4/0") and formats({"*": "s9/5"})["divisor"].startswith(
        "u8/5"
    )
    assert spelt["tail.tap"].startswith("s9/5") and spelt["tail.count"].startswith("u2/0")


def test_fewer_bits_of_tap_keep_the_integer_bits_of_w():
    assert formats({"w": "s32/27", "tap": {"frac": 12}})["tap"].startswith("s17/12")


def test_an_entry_covers_both_halves_of_a_complex_point_and_a_half_can_differ():
    found = formats({"w.im": {"frac": 9}, "w": "s20/18", "*": {"rounding": "floor"}}, x=0.5j)

    assert [found[name][:6] for name in ("w.re", "w.im", "update.im")] == ["s20/18", "s11/9 ", "s11/9 "]
    assert "half_even" in found["tap.re"]


@pytest.mark.parametrize(
    ("entry", "changes", "gain"),
    [
        ({"int": 9}, {"coefficient.frac": 12}, "s22/12"),
        ("s18/15", {"coefficient.frac": 12}, "s18/15"),
        ("s18/15", {"gain.frac": 12}, "s15/12"),
        ("s18/15", {"gain.word": 12}, "s12/9"),
        ("s18/15", {"gain.int": 0}, "s16/15"),
        ({"frac": 3}, {"gain.word": 12}, "s12/10"),
        ({"word": 12}, {"gain.frac": 3}, "s5/3"),
        ({"word": 12}, {"gain.int": 3}, "s12/8"),
        ({"word": 12, "frac": 4}, {"gain.frac": 3}, "s11/3"),
        ({"int": 9}, {"gain.format": "u8/8"}, "u8/8"),
        ({}, {"coefficient.word": 12, "coefficient.int": 3}, "s12/8"),
    ],
)
def test_the_keys_of_a_sweep_change_one_thing_and_keep_the_rest(entry, changes, gain):
    varied = BASE.replace(points={"gain": entry}).vary(changes)

    assert formats(varied.points, policy=varied)["gain"].split()[0] == gain


@pytest.mark.parametrize("sign", "su")
@pytest.mark.parametrize("given", [("int", "frac"), ("int", "word"), ("word", "frac")], ids=str)
@pytest.mark.parametrize(
    ("key", "word", "frac"), [("int", 14, 4), ("frac", 14, 6), ("word", 14, 6)], ids=["int", "frac", "word"]
)
def test_two_more_bits_go_where_a_key_says_however_the_size_was_given(sign, given, key, word, frac):
    sizes = {"word": 12, "frac": 4, "int": 8 - (sign == "s")}
    policy = BASE.replace(coefficient=f"{sign}24/22", points={"gain": {name: sizes[name] for name in given}})

    varied = policy.vary({f"gain.{key}": sizes[key] + 2})

    assert formats(varied.points, policy=varied)["gain"].split()[0] == f"{sign}{word}/{frac}"


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"gian": "s8/7"}, "NLMS has no point 'gian'; did you mean 'gain'\\? Its points are x, d, mu, tap,"),
        ({"tail.*": "s8/7"}, "has no point 'tail.\\*'"),
        ({"ta?": "s8/7"}, "matches only control or exact points"),
        ({"gain": "exact"}, "'gain' cannot be exact: every quotient"),
        ({"w": "exact"}, "'w' cannot be exact"),
        ({"x": "exact"}, "'x' cannot be exact"),
        ({"w": {"fraction": 3}}, "For 'w': There is no field 'fraction'; did you mean 'frac'"),
        ({"w": {"frac": 3.5}}, "whole number"),
        ({"w": {"frac": 300}}, "The point 'w': s302/300 has a word of 302 bits"),
        ({"w": {"format": "float64", "frac": 3}}, "'w' is float64, so frac alone"),
    ],
)
def test_a_bad_entry_is_refused_by_name(points, message):
    with pytest.raises(fx.FxdspError, match=message):
        formats(points)


def test_a_policy_is_a_value():
    same = fx.Policy("Q1.15", "fxp-s24/22", "s48/37", "around")

    assert same == BASE == pickle.loads(pickle.dumps(BASE)) and len({same, BASE}) == 1
    assert BASE.replace(points={"a*": "s1/0", "*": "s2/0"}) != BASE.replace(
        points={"*": "s2/0", "a*": "s1/0"}
    )


@given(st.lists(st.text(min_size=1), unique=True))
def test_a_policy_file_keeps_any_names_and_their_order(tmp_path_factory, names):
    policy = BASE.replace(points={name: {"frac": n} if n % 2 else "u8/3" for n, name in enumerate(names)})
    path = tmp_path_factory.mktemp("policy") / "p.toml"

    policy.save(path)

    assert list(fx.Policy.load(path).points.items()) == list(policy.points.items())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_policy_file_opens_however_it_was_saved(tmp_path, encoding):
    text = Path(__file__).with_name("policy_v1.toml").read_text().replace('"tail.w"', "tail.w")
    (tmp_path / "p.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))

    assert (
        fx.Policy.load(tmp_path / "p.toml")
        == fx.Policy.load(Path(__file__).with_name("policy_v1.toml"))
        == STORED
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "format version 2; this fxdsp reads version 1"),
        ('signal = "s16/15"', "signal = s16/15", "not valid TOML.*line 2"),
        ('signal = "s16/15"', "", "gives no format for signal"),
        ("rounding =", "roundng =", "unknown key 'roundng'; did you mean 'rounding'"),
        ("s18/15", "s18.15.1", "p.toml: For 'gain'"),
        ("[points]", '[points]\ntail.w = "s8/7"', "two entries for 'tail.w'"),
        ("int = -2", "ints = -2", "no field 'ints'"),
    ],
)
def test_a_bad_policy_file_is_refused_with_the_cause(tmp_path, old, new, message):
    (tmp_path / "p.toml").write_text(
        Path(__file__).with_name("policy_v1.toml").read_text().replace(old, new, 1)
    )

    with pytest.raises(fx.FxdspError, match=message):
        fx.Policy.load(tmp_path / "p.toml")


def test_a_pasted_policy_file_may_have_no_break_spaces_anywhere(tmp_path):
    text = Path(__file__).with_name("policy_v1.toml").read_text()
    (tmp_path / "p.toml").write_text(text.replace(" ", "\xa0"), encoding="utf-8")

    assert fx.Policy.load(tmp_path / "p.toml") == STORED


def test_a_policy_can_be_saved_under_the_longest_name(tmp_path):
    BASE.save(path := tmp_path / ("p" * 250 + ".toml"))

    assert fx.Policy.load(path) == BASE and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_saving_takes_the_place_of_nothing_but_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")

    for path in ("pipe", "."):
        with pytest.raises(fx.FxdspError, match="Cannot write"):
            BASE.save(path)

    assert Path("pipe").is_fifo()


def test_a_notebook_shows_a_policy_in_short_lines_that_make_it_again():
    policy = BASE.replace(points={f"stage{n}.w": {"frac": n, "rounding": "floor"} for n in range(9)})
    shown = []

    policy._repr_pretty_(SimpleNamespace(text=shown.append), False)

    assert max(map(len, shown[0].splitlines())) <= 80
    assert eval(shown[0], {"Policy": fx.Policy}) == policy
