import csv
import html
import io
import re
from html.parser import HTMLParser

import matplotlib
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from matplotlib.colors import to_hex
from matplotlib.image import imread

import fxdsp as fx
from fxdsp.reporting import Estimate, Report, markdown
from fxdsp.reporting.blocks import ReportPart
from fxdsp.reporting.figures import COLOURS

AWKWARD = '<script>alert("x")</script> & [a](b) *c* _d_ | $e_$ ~~f~~ {{ 7 * 7 }} \\ #'


class Page(HTMLParser):
    """What a browser would find in some HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def from_markdown(text):
    return Page(MarkdownIt().enable(["table", "strikethrough"]).render(text))


def report_full_of(text):
    report = Report(text, command=f"fxdsp ```\n{text}")
    report.text(text)
    report.section(text)
    report.subsection(text)
    report.bullets([text])
    report.table(text, [{text: text}], text)
    with report.figure(text, text) as axes:
        axes.plot([text, "b"], [1, 1000], label=text)
        axes.set(title=text, xlabel=text, yscale="log")
        axes.legend()
    return report


def test_users_text_stays_text_on_both_pages(tmp_path):
    report_full_of(AWKWARD).write(tmp_path)

    html = Page((tmp_path / "index.html").read_text())
    markdown = from_markdown((tmp_path / "README.md").read_text())

    assert markdown.text.count(AWKWARD) == 10
    assert html.text.count(AWKWARD) == 11  # the same, and the window's title
    assert not {"script", "em", "s"} & (html.tags | markdown.tags)


@given(st.text("ab1 \n\\*_[]()<>&|$~#!+-=.:;/", max_size=12))
def test_any_paragraph_survives_markdown(text):
    page = from_markdown(markdown.render("T", [ReportPart("text", text)], []))

    assert page.tags <= {"h1", "p"}
    assert page.text.split() == ["T", *text.split()]


def test_the_page_needs_no_other_file(tmp_path):
    page = Page(report_full_of("plain").write(tmp_path).read_text())

    assert len(page.addresses) == 2
    assert all(address.startswith("data:") for address in page.addresses)


def test_names_stay_inside_the_folder_and_apart(tmp_path):
    report = Report("T")
    for name in ("../up", "/UP", "???"):
        report.table(name, [{"a": 1}])

    report.write(tmp_path / "report")

    assert [path.name for path in tmp_path.iterdir()] == ["report"]
    assert {path.name for path in tmp_path.glob("report/*.csv")} == {"up.csv", "up-2.csv", "part.csv"}


def test_a_csv_has_no_formulas_and_three_columns_for_an_estimate(tmp_path):
    report = Report("T")
    report.table("t", [{"=name": "=1+1", "bits": "-3", "loss": Estimate(-2, -3, -1)}, {"=name": "a,\nb"}])
    report.write(tmp_path)

    rows = list(csv.reader(io.StringIO((tmp_path / "t.csv").read_text())))

    assert rows == [
        ["'=name", "bits", "loss", "loss_low", "loss_high"],
        ["'=1+1", "-3", "-2", "-3", "-1"],
        ["a,\nb", "", "", "", ""],
    ]


def test_a_table_shows_its_index_and_formats(tmp_path):
    frame = pd.DataFrame({"erle": [1.26, None], "at": [12345, 2], "ok": [True, False]}, index=["p", "q"])
    report = Report("T")
    report.table("t", frame.rename_axis("path"), formats=".1f")
    report.write(tmp_path)

    assert "| p | 1.3 | 12,345 | yes |\n| q | - | 2 | no |" in (tmp_path / "README.md").read_text()


def test_an_attached_policy_reads_back(tmp_path):
    policy = fx.Policy("s16/15", "s20/18", "s40/30", points={"gain": {"int": 7}})
    report = Report("T")
    report.policy("policy", policy)
    report.write(tmp_path)

    assert fx.Policy.load(tmp_path / "policy.toml") == policy


def test_drawing_leaves_matplotlibs_settings_alone_and_repeats_exactly(tmp_path):
    before = matplotlib.rcParams.copy()

    pages = [report_full_of("plain").write(tmp_path / name).read_bytes() for name in "ab"]

    assert pages[0] == pages[1]
    assert matplotlib.rcParams["axes.prop_cycle"] == before["axes.prop_cycle"]


def test_a_new_report_removes_the_old_ones_files_and_no_others(tmp_path):
    old, new = Report("Old"), Report("New")
    old.table("old", [{"a": 1}])
    old.write(tmp_path)
    (tmp_path / "mine.csv").write_text("1")

    new.write(tmp_path)

    assert {path.name for path in tmp_path.iterdir()} == {"README.md", "index.html", "mine.csv"}


def test_a_persons_file_beside_an_earlier_report_is_not_overwritten(tmp_path):
    Report("No design").write(tmp_path)
    (tmp_path / "policy.toml").write_text("mine")
    report = Report("A design")
    report.policy("policy", fx.FLOAT64)

    with pytest.raises(fx.FxdspError, match=r"holds policy\.toml, which no report wrote"):
        report.write(tmp_path)

    assert (tmp_path / "policy.toml").read_text() == "mine"


def test_a_persons_readme_is_not_overwritten(tmp_path):
    (tmp_path / "README.md").write_text("mine")

    with pytest.raises(fx.FxdspError, match=r"holds README\.md, which no report wrote"):
        Report("T").write(tmp_path)

    assert (tmp_path / "README.md").read_text() == "mine"


def test_numbered_colours_are_the_reports_own(tmp_path):
    report = Report("T")
    with report.figure("f", "") as axes:
        axes.plot([0, 1], [0.5, 0.5], color="C1", linewidth=30)
    report.write(tmp_path)

    picture = imread(tmp_path / "f.png")

    assert to_hex(picture[len(picture) // 2, picture.shape[1] // 2]).upper() == COLOURS[1]


def test_a_report_prints_its_answer_and_shows_its_page_in_a_frame(tmp_path):
    report = Report("Widths")
    report.text('Take "12" <bits>.')
    report.write(tmp_path)

    assert repr(report) == 'Widths\n\nTake "12" <bits>.'
    (source,) = re.findall(r'^<iframe srcdoc="([^"<]*)"', report._repr_html_())
    assert html.unescape(source) == (tmp_path / "index.html").read_text()
