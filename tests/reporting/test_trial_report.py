"""`crtnd analyze --report`, on files as users have them."""

import json

import pandas as pd
import pytest
from helpers import page, parallel, participants, pdf_text, run, save, squeezed, wedge

import crtnd
from crtnd.notebook.narrative import agreement

AWKWARD = ["<script>", "$x_1$", "#h", "=1+1", "Cần Thơ", "*a* _b_ `c`", '<img src="x">', "a--b\\n"]


def report(table, folder, *options):
    """The words of the page and of the PDF."""
    done = run("analyze", save(table, folder / "my {trial}'s.csv"), "--report", folder, *options)
    assert done.returncode == 0, done.stderr
    return squeezed(page(folder / "trial_report.html").main.text), pdf_text(
        folder / "trial_report.pdf"
    )


def test_names_stay_text(tmp_path):
    table = parallel(0, 8).assign(cluster=AWKWARD).rename(columns={"x1": "<b>", "dose": "$d$"})
    for words in report(table, tmp_path, "--covariates", "<b>", "--dose", "$d$"):
        assert [name for name in [*AWKWARD, "<b>", "$d$"] if squeezed(name) not in words] == []
    document = page(tmp_path / "trial_report.html")
    assert not document.select("script, math, b, img[src=x]")


def test_options_that_look_like_python_stay_text(tmp_path):
    table = parallel(0, 8).rename(columns={"x1": "[1]", "x2": "1.10", "dose": "None"})
    report(table, tmp_path, "--covariates", "[1],1.10", "--dose", "None")
    settings = json.loads((tmp_path / "results.json").read_text())["settings"]
    assert (settings["covariates"], settings["dose"]) == (["[1]", "1.10"], "None")


def test_zero_cell_is_reported_and_its_name_is_no_formula(tmp_path):
    table = parallel(0, 8).assign(cluster=AWKWARD)
    table.loc[3, "test_positive"] = 0
    for words in report(table, tmp_path):
        assert "--zero-correction" in words
    cells = pd.read_csv(tmp_path / "results.csv", dtype=str).fillna("")
    assert cells["skipped"].str.contains("=1+1", regex=False).any()
    assert not cells.stack().str.startswith(("=", "+", "@")).any()


@pytest.mark.parametrize("clusters", [6, 200])
def test_no_row_is_lost(tmp_path, clusters):
    table = parallel(1, clusters)
    for words in report(table, tmp_path):
        for row in table.itertuples():
            arm = "Treated" if row.treated else "Control"
            assert f"{row.cluster}{arm}{row.test_positive:,}{row.test_negative:,}" in words
        assert ("sampled" if clusters == 200 else "unbounded") in words


def test_stepped_wedge_files_hold_the_results(tmp_path):
    html, _ = report(wedge(), tmp_path)
    assert "Stepped-wedge" in html
    assert squeezed("gee_no_period: it ignores time") in html
    expected = crtnd.analyze(wedge())
    stored = json.loads((tmp_path / "results.json").read_text())
    assert stored["format_version"] == 1
    assert stored["results"] == expected.to_dict()["results"]
    written = pd.read_csv(tmp_path / "results.csv")
    assert list(written["estimate"]) == pytest.approx(list(expected.to_frame()["estimate"]))


def test_methods_that_point_opposite_ways_are_not_said_to_agree():
    trending = wedge(2, starts=[*range(2, 14)] * 2, periods=13)
    analysis = crtnd.analyze(trending, methods="glmm,gee_no_period")
    assert analysis["glmm"].ci_high < 1 < analysis["gee_no_period"].ci_low
    assert "below 1 for 1 method and lies wholly above 1 for 1 method" in agreement(analysis)


def test_no_participant_is_written_out(tmp_path):
    people = participants(parallel(2, 8, tests=30))
    people["patient"] = [f"PRIVATE{i}" for i in people.index]
    people["age"] = 31.4159 + people.index % 7
    outputs = [*report(people, tmp_path, "--covariates", "age")]
    assert "meanoveritsparticipants" in outputs[0]
    outputs += [(tmp_path / name).read_text("utf-8") for name in ("results.csv", "results.json")]
    assert not any("PRIVATE" in words or ".4159" in words for words in outputs[:2])
    assert not any("PRIVATE" in words for words in outputs)
    assert len(list(tmp_path.iterdir())) == 5
