"""Each layout in docs/input.md reads as the manual says."""

import re
import shlex

from helpers import ROOT, command


def test_every_layout_runs_and_holds_one_of_two_trials(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "input.md").read_text(encoding="utf-8")
    estimates = []
    for line, rows in re.findall(r"^\$ (.*)\n([^$`]*)", page, re.M):
        program, *arguments = shlex.split(line)
        if program == "cat":
            (tmp_path / arguments[0]).write_text(rows)
            continue
        outcome = command(*arguments, *(["--workers", 1] if "power" in arguments else []))
        assert outcome.status == 0, outcome.message
        if "analyze" in arguments:
            results = {row["method"]: row["estimate"] for row in outcome.answer["results"]}
            estimates.append(round(results["log_contrast_exact"], 9))
    parallel = round((3 / 20 * 5 / 30 / (9 / 18 * 12 / 30)) ** 0.5, 9)
    wedges = [estimate for estimate in estimates if estimate != parallel]
    assert len(estimates) == 12
    assert len(wedges) == 2
    assert wedges[0] == wedges[1]
