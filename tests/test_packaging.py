"""Installed outside the checkout, the package finds its notebooks, data and templates."""

import os
import shutil
import subprocess
import sys

import docx
import nbformat
import pytest
from helpers import ROOT, page, pdf_text, run, squeezed

pytestmark = pytest.mark.process
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The copy, and the options that run a process against it alone.

    From a repository pip builds a wheel of what git has, so this tries both ways to install.
    """
    folder = tmp_path_factory.mktemp("installed")
    source, target, elsewhere = folder / "source", folder / "site", folder / "elsewhere"
    ignored = shutil.ignore_patterns(".*", "reports", "tests", "__pycache__")
    shutil.copytree(ROOT, source, ignore=ignored)
    package = str(source)
    if shutil.which("git"):
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=copy"]):
            subprocess.run([*git, *step], cwd=source, check=True)
        package = f"git+{source.as_uri()}"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, package], check=True)
    shutil.rmtree(source)
    elsewhere.mkdir()

    options = {"cwd": elsewhere, "env": os.environ | {"PYTHONPATH": str(target)}}
    where = [sys.executable, "-c", "import crtnd; print(crtnd.data_file('awed_clusters.csv'))"]
    assert str(target) in subprocess.check_output(where, text=True, **options)
    return target / "crtnd", options


def test_installed_copy_has_every_notebook_and_template(installed):
    package, _ = installed
    places = {"notebooks": "_bundled/notebooks", "crtnd/reporting/templates": "reporting/templates"}
    for source, place in places.items():
        for path in (ROOT / source).rglob("[!.]*"):
            if ".ipynb_checkpoints" not in path.parts:
                assert (package / place / path.relative_to(ROOT / source)).exists()


def test_from_a_wheel_a_notebook_is_copied_edited_run_and_rendered(installed):
    package, options = installed
    folder = options["cwd"]
    assert run("notebooks", "mine", **options).returncode == 0
    copy = folder / "mine" / "trial_report.ipynb"
    notebook = nbformat.read(copy, 4)
    notebook.cells.append(nbformat.v4.new_code_cell("print(f'My level is {level}')"))
    nbformat.write(notebook, copy)

    plan = [
        "-f",
        "example_plan.yaml",
        "-p",
        "level",
        "0.9",
        "-p",
        "methods",
        "score_adjusted_exact",
    ]
    papermill = [sys.executable, "-m", "papermill", copy, folder / "run.ipynb", *plan]
    subprocess.run(papermill, check=True, capture_output=True, **options | {"cwd": copy.parent})
    assert nbformat.read(folder / "run.ipynb", 4).cells[-1].outputs[0].text == "My level is 0.9\n"

    data = ["-p", "data_file", package / "_bundled/data/awed_clusters.csv"]
    data += ["-p", "methods", "log_contrast_exact"]
    assert run("report", copy, "--format", "html,pdf,docx", *data, **options).returncode == 0
    report = folder / "reports" / copy.name
    in_word = docx.Document(report.with_suffix(".docx")).element.xpath("//w:t/text()")
    for words in (
        squeezed(page(report.with_suffix(".html")).text),
        pdf_text(report.with_suffix(".pdf")),
        squeezed("".join(in_word)),
    ):
        assert "0.172to0.408" in words
        assert "Mylevelis0.95" in words
