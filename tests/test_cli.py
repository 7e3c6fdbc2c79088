import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from helpers import AWED, BASELINE, parallel, run, save

import crtnd
from crtnd.cli import main


def printed(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_analyze_prints_a_table_with_efficacy():
    done = run("analyze", AWED)
    (line,) = (line for line in done.stdout.splitlines() if line.startswith("log_contrast_exact"))
    assert " ".join(line.split()[1:]) == "0.265 0.172 to 0.408 74% (59% to 83%) – 5.2e-06 complete"
    assert (done.returncode, done.stderr) == (0, "")


def test_redirected_output_keeps_its_minus_signs(tmp_path):
    """Windows gives a redirected stream the local code page."""
    path = save(parallel(0, 8), tmp_path / "trial.csv")
    cp1252 = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = run("analyze", path, "--methods", "log_contrast_exact", env=cp1252, encoding="utf-8")
    assert "(−" in done.stdout
    assert "\\u" not in done.stdout


def test_help_loads_nothing_heavy():
    check = "import sys, crtnd.cli; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"


def test_analyze_json_mirrors_python(tmp_path, capsys):
    path = save(parallel(0, 6), tmp_path / "trial.csv")
    found = printed(
        capsys, "analyze", path, "--covariates", "x1,x2", "--dose", "dose", "--level", 0.99
    )
    assert found == crtnd.analyze(path, covariates=["x1", "x2"], dose="dose", level=0.99).to_dict()
    results = {row["method"]: row for row in found["results"]}
    slope = results["dose_response_exact"]
    assert (slope["std_error"], slope["ci_low"], slope["ci_high"]) == (None, "-inf", "inf")
    assert set(found["skipped"][0]) == {"method", "reason"}


def test_simulate_json_has_the_published_columns(capsys):
    row = printed(capsys, "simulate", "parallel", "--replicates", 20)["results"][0]
    columns = list(pd.read_csv(crtnd.data_file("published_simulations.csv")))
    assert {*columns, *(f"{name}_mcse" for name in columns[3:]), "failed"} <= set(row)


def test_power_json_has_a_row_for_each_setting(capsys):
    options = ["--relative-risk", "1,0.3", "--cases", "200,400", "--methods", "gee"]
    rows = printed(capsys, "power", BASELINE, *options, "--replicates", 50)["results"]
    assert [(row["relative_risk"], row["cases"]) for row in rows] == [
        (1, 200),
        (1, 400),
        (0.3, 200),
        (0.3, 400),
    ]
    assert {"method", "power", "power_mcse"} <= set(rows[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["analyze", "absent.csv"], "Check the path"),
        (["analyze", str(BASELINE)], "--column treated=NAME"),
        (["analyze", str(AWED), "--column", "arm=treated"], "The roles are"),
        (["simulate", "parallel", "--replicates", "0"], "at least 1"),
        (["simulate", "parallel", "--relative-risk", "0,x"], "above 0"),
        (["report", "07_awed"], "There is no notebook"),
        (["report", "07_awed_reanalysis", "-p", "levl", "0.9"], 'Did you mean "level"'),
        (["report", "--format", "rtf"], "joined by commas"),
        (["analyze", str(AWED), "--format", "docx"], "Give --report DIR"),
    ],
)
def test_bad_input_exits_with_2(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    output, errors = capsys.readouterr()
    assert (output, list(tmp_path.iterdir())) == ("", [])
    assert message in errors
