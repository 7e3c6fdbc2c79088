"""The manual's examples run as written, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

from crtnd.cli import main
from crtnd.core.methods import LABELS
from crtnd.reading.limits import LIMITS
from crtnd.reporting.notebooks import find

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def examples(page, language):
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text(page), re.M | re.S))


@pytest.mark.parametrize(
    ("page", "language"),
    [
        (page, language)
        for page in PAGES
        for language in ("sh", "python")
        if examples(page, language)
    ],
    ids=lambda value: getattr(value, "stem", value),
)
def test_examples_run(page, language, tmp_path):
    for folder in ("data", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    program = ["sh", "-e"] if language == "sh" else [sys.executable]
    activated = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        [*program, "-c", examples(page, language)],
        cwd=tmp_path,
        env=activated,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    if "papermill notebooks/trial_plan" in examples(page, language):
        perfect, imperfect = (text(tmp_path / f"plan_{value}.ipynb") for value in (1, 0.95))
        assert "specificity = 1;" in perfect
        assert "specificity = 0.95;" in imperfect


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_commands_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    runs = re.findall(r"^\$ crtnd (.*)\n([^$]*)", examples(ROOT / page, "console"), re.M)
    assert runs
    for line, shown in runs:
        assert main(shlex.split(line)) == 0
        printed = capsys.readouterr()
        assert "Warning" not in printed.err
        pattern = ".*".join(map(re.escape, shown.strip().split("...")))
        assert re.fullmatch(pattern, printed.out.strip(), re.S), printed.out


def test_guide_quotes_the_example_plan():
    planned = text(ROOT / "data" / "example_plan.yaml").splitlines()
    quoted = examples(ROOT / "docs" / "guide.md", "yaml").splitlines()
    assert quoted
    assert set(quoted) <= set(planned)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "data" / "README.md"], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", text(target), re.M)
            assert anchor in [re.sub(r"[,:]", "", h.lower()).replace(" ", "-") for h in headings]


def test_manual_has_every_method_limit_and_notebook():
    docs = ROOT / "docs"
    assert [name for name in LABELS if f"| `{name}` |" not in text(docs / "methods.md")] == []
    assert [n for n in LIMITS.values() if f"| {n:,} " not in text(docs / "input.md")] == []
    for notebook in find([]):
        (row,) = re.findall(rf"^\| `{notebook.name}` .*", text(docs / "reports.md"), re.M)
        if notebook.name != "trial_report":
            assert re.findall(r"`(\w+)`", row)[1:] == list(notebook.parameters)
