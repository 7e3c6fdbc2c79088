"""The trial report: from a plan, from a DataFrame and under papermill."""

import hashlib
import json
import shutil

import docx
import pandas as pd
import papermill
import pytest
import yaml
from helpers import page, parallel, participants, pdf_text, save, sparse, squeezed, wedge

import crtnd
from crtnd.cli import main
from crtnd.notebook import manuscript, prose
from crtnd.reporting.notebooks import bundled_notebooks

PLAN = crtnd.data_file("example_plan.yaml")


def sections(folder):
    return [heading.text for heading in page(folder / "trial_report.html").main.select("h2")]


def words(folder):
    return " ".join(page(folder / "trial_report.html").main.text.split())


def stored(folder):
    return json.loads((folder / "results.json").read_text())


def test_one_command_turns_the_example_plan_into_every_format(tmp_path):
    options = ["--report", str(tmp_path), "--format", "html,pdf,docx", "--level", "0.9"]
    assert main(["analyze", "--analysis-plan", str(PLAN), *options]) == 0
    expected = crtnd.analyze(analysis_plan=PLAN, level=0.9)
    assert stored(tmp_path) == expected.to_dict()
    written = pd.read_csv(tmp_path / "results.csv").dropna(subset="estimate")
    assert list(written["estimate"]) == pytest.approx(list(expected.to_frame()["estimate"]))
    assert len(pd.read_csv(tmp_path / "secondary.csv")) == len(
        expected.endpoints + expected.subgroups
    )
    assert sections(tmp_path)[:9] == [
        "Clusters and participants",
        "Baseline balance, clustering and care-seeking",
        "Secondary endpoints",
        "Subgroups",
        "Sensitivity analyses",
        "Influence of single clusters",
        "Assumptions",
        "Statistical methods",
        "Appendix",
    ]
    in_word = "".join(p.text for p in docx.Document(tmp_path / "trial_report.docx").paragraphs)
    for text in (words(tmp_path), pdf_text(tmp_path / "trial_report.pdf"), in_word):
        for phrase in (
            hashlib.sha256(PLAN.read_bytes()).hexdigest(),
            "level was 0.9 (planned: 0.95)",
            "These data are made up",
            "Wolbachia against No releases",
            "adjusted for Past incidence per 10,000",
            "adjusted for multiplicity",
        ):
            assert squeezed(phrase) in squeezed(text)


def test_the_same_plan_runs_under_papermill(tmp_path):
    shutil.copy(crtnd.data_file("made_up_enrolment.csv"), tmp_path)
    parameters = yaml.safe_load(PLAN.read_text()) | {"results_dir": "."}
    papermill.execute_notebook(bundled_notebooks()["trial_report"], None, parameters, cwd=tmp_path)
    expected = crtnd.analyze(analysis_plan=PLAN).to_dict()
    assert stored(tmp_path) == expected | {"analysis_plan": None}


def test_dataframe_of_a_sparse_trial_leaves_no_participant_behind(tmp_path):
    people = participants(sparse(parallel(2, 8, tests=30), 0.2))
    people["patient"] = [f"PRIVATE{i}" for i in people.index]
    people["age"] = 31.41592 + people.index % 7
    analysis = crtnd.report(people, tmp_path, formats="html,ipynb", covariates="age", title="Nets")
    assert analysis.primary == "score"
    text = words(tmp_path)
    assert text.index("Nets") < text.index(analysis.warnings[0]) < text.index("estimated")
    assert "Use score" in text
    assert not {"Secondary endpoints", "Subgroups", "Dose and response"} & set(sections(tmp_path))
    assert len(list(tmp_path.iterdir())) == 4
    for path in tmp_path.iterdir():
        content = path.read_text(encoding="utf-8")
        assert "PRIVATE" not in content
        assert "31.41592" not in content


def test_incomplete_wedge_has_every_section(tmp_path):
    table = sparse(wedge(0, [2, 3, 4, 5] * 3), 0.1).drop(index=[7, 12, 33])
    number = table["cluster"].str[1:].astype(int)
    table = table.assign(size=number, side=number % 2, severe=table["test_positive"] // 4)
    options = {"covariates": "size", "subgroups": "side", "endpoints": "severe"}
    analysis = crtnd.analyze(table, **options)
    crtnd.report(analysis, tmp_path, formats="html", disease="malaria")
    assert {"Secondary endpoints", "Subgroups", "Effect by exposure time"} < set(sections(tmp_path))
    text = words(tmp_path)
    assert "malaria" in text
    assert "We took 3 cluster-periods as unobserved" in text
    assert "nan" not in text.split()
    assert stored(tmp_path)["results"] == analysis.to_dict()["results"]
    with pytest.raises(crtnd.InputError, match="too late for level"):
        crtnd.report(analysis, tmp_path, level=0.9)


@pytest.mark.parametrize("clusters", [6, 200])
def test_no_row_is_lost(tmp_path, clusters):
    table = parallel(1, clusters).rename(columns={"x1": "[1]", "x2": "1.10", "dose": "None"})
    path = save(table, tmp_path / "my {trial}'s.csv")
    # These look like Python, and must stay text.
    options = ["--covariates", "[1],1.10", "--dose", "None", "--draws", "999"]
    assert main(["analyze", str(path), "--report", str(tmp_path), *options]) == 0
    settings = stored(tmp_path)["settings"]
    assert (settings["covariates"], settings["dose"]) == (["[1]", "1.10"], "None")
    for text in (squeezed(words(tmp_path)), pdf_text(tmp_path / "trial_report.pdf")):
        for row in table.itertuples():
            arm = "Treated" if row.treated else "Control"
            assert f"{row.cluster}{arm}{row.test_positive:,}{row.test_negative:,}" in text
        assert ("sampled" if clusters == 200 else "unbounded") in text


@pytest.mark.parametrize(
    ("table", "options", "said", "unsaid"),
    [
        (parallel(), {}, ["all 924 allocations", "not named in advance"], ["adjusted", "score"]),
        (parallel(), {"covariates": "x1"}, ["log-contrast"], ["adjusted for x1"]),
        (parallel(0, 12, 4), {}, ["studentized"], ["strata"]),
        (
            parallel().assign(zone=[0, 1] * 6),
            {"covariates": "x1", "strata": "zone", "primary": "score_adjusted"},
            ["within strata of zone", "adjusted for x1", "t distribution"],
            ["randomization test", "in advance"],
        ),
        (sparse(parallel(), 0.05), {"zero_correction": 0.5}, ["score test"], ["added 0.5"]),
        (wedge(), {"washout": 1}, ["first 1 treated period", "exposure time"], ["log-contrast"]),
        (wedge(), {"primary": "glmm_all_periods"}, ["all periods", "Normal"], ["unobserved"]),
    ],
)
def test_methods_paragraph_is_true_of_the_run(table, options, said, unsaid):
    paragraph = manuscript.methods_paragraph(crtnd.analyze(table, **options))
    assert [phrase for phrase in said if phrase not in paragraph] == []
    assert [phrase for phrase in unsaid if phrase in paragraph] == []


def test_methods_that_point_opposite_ways_are_not_said_to_agree():
    trending = wedge(2, starts=[*range(2, 14)] * 2, periods=13)
    analysis = crtnd.analyze(trending, methods="glmm,gee_no_period")
    assert analysis["glmm"].ci_high < 1 < analysis["gee_no_period"].ci_low
    assert "different ways: 1 to benefit and 1 to harm" in prose.agreement(analysis)
