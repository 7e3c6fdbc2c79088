"""Each layout in docs/input.md reads as the manual says."""

import re
import shlex

import pytest
from helpers import ROOT, command

import crtnd


def test_every_layout_runs_and_holds_the_same_trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "input.md").read_text(encoding="utf-8")
    estimates = []
    for line, rows in re.findall(r"^\$ (.*)\n([^$`]*)", page, re.M):
        program, *arguments = shlex.split(line)
        if program == "cat":
            (tmp_path / arguments[0]).write_text(rows, encoding="utf-8")
            continue
        quick = ["--workers", 1] if "power" in arguments else ["--methods", "log_contrast_exact"]
        outcome = command(*arguments, *quick)
        assert outcome.status == 0, outcome.message
        if "analyze" in arguments:
            estimates.append(round(outcome.answer["results"][0]["estimate"], 9))
    parallel = (3 / 20 * 5 / 30 / (9 / 18 * 12 / 30)) ** 0.5
    assert estimates == [round(parallel, 9)] * 6


@pytest.mark.parametrize(
    "name",
    [
        "awed_clusters",
        "made_up_parallel",
        "made_up_stepped_wedge",
        "made_up_participants",
        "made_up_enrolment",
    ],
)
def test_bundled_trial_has_no_other_reading(name):
    assert crtnd.read_trial(crtnd.data_file(f"{name}.csv"), drop_inconclusive=True).warnings == ()
