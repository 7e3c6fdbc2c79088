"""`crtnd report`: what it writes, and what it leaves alone."""

import hashlib
import os
import signal
import subprocess
import time

import nbformat
import pandas as pd
import pytest
from helpers import AWED, CRTND, page, pdf_text, run, save, squeezed, started

AWED_REPORT = "07_awed_reanalysis"


def notebook(path, *sources):
    cells = [nbformat.v4.new_markdown_cell("# Mine"), *map(nbformat.v4.new_code_cell, sources)]
    cells[1].metadata["tags"] = ["parameters"]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
    return path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site") / 'it\'s {my} "folder"'
    done = run("report", "05_stepped_wedge", AWED_REPORT, "--out", folder)
    assert done.returncode == 0, done.stderr
    assert "[2/2]" in done.stderr
    return folder


def test_pages_need_no_network_and_their_links_lead_somewhere(site):
    for path in site.glob("*.html"):
        document = page(path)
        assert not document.select("script, link, iframe, object")
        assert "url(" not in document.style.text
        assert all(image["src"].startswith("data:") and image["alt"] for image in document("img"))
        for address in (link["href"] for link in document("a")):
            assert (site / address).is_file() or document.find(id=address.removeprefix("#"))
    assert len(page(site / "index.html")("dt")) == 2


def test_walkthrough_shows_code_and_math_and_report_hides_code(site):
    lesson, report = page(site / "05_stepped_wedge.html"), page(site / f"{AWED_REPORT}.html")
    assert lesson.select("math[display=block] mfrac")
    assert lesson("pre")
    assert not report("pre")


def test_report_states_its_result_settings_and_sources(site):
    digest = hashlib.sha256(AWED.read_bytes()).hexdigest()
    html = squeezed(page(site / f"{AWED_REPORT}.html").main.text)
    for words in (html, pdf_text(site / f"{AWED_REPORT}.pdf")):
        for expected in ("0.172 to 0.408", "23 of the 23", "level = 0.95", "numpy 2", digest):
            assert squeezed(expected) in words
        assert "reconstructed" in words
        assert "notWEI" in words


def test_prose_follows_other_data(tmp_path):
    table = pd.read_csv(AWED)
    harmful = save(table.assign(treated=1 - table["treated"]), tmp_path / "swapped.csv")
    settings = ["-p", "data_file", harmful, "-p", "level", "0.9", "-p", "dose", "None"]
    assert run("report", AWED_REPORT, "--out", tmp_path, "--format", "html", *settings).stderr
    finding = page(tmp_path / f"{AWED_REPORT}.html").blockquote.text
    assert "3.78" in finding
    assert "90%" in finding
    assert "not the AWED results" in finding
    assert "reduc" not in finding


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([AWED_REPORT, "-p", "levle", "0.9"], 'Did you mean "level"?'),
        ([AWED_REPORT, "-p", "level", "95"], "must be a number above 0 and below 1"),
        ([AWED_REPORT, "-p", "data_file", "absent.csv"], "absent.csv cannot be opened"),
        ([AWED_REPORT, "--format", "odt"], "--format takes one or more of html, pdf, docx"),
        (["07_awed"], "There is no notebook"),
    ],
)
def test_bad_input_leaves_the_earlier_reports(site, arguments, message):
    before = contents(site)
    done = run("report", *arguments, "--out", site)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert contents(site) == before


def test_failing_notebook_leaves_its_earlier_report(tmp_path):
    mine, out = notebook(tmp_path / "mine.ipynb", "n = 4", "print(1 / n)"), tmp_path / "out"
    assert run("report", mine, "--out", out).returncode == 0
    assert "0.25" in pdf_text(out / "mine.pdf")
    before = contents(out)
    done = run("report", mine, "--out", out, "-p", "n", "0")
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stderr
    assert contents(out) == before


def test_ctrl_c_writes_no_partial_report(tmp_path):
    waits = "import pathlib, time; pathlib.Path('running').touch(); time.sleep(300)"
    command = [*CRTND, "report", notebook(tmp_path / "mine.ipynb", "n = 4", waits)]
    with started(*command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        while not (tmp_path / "running").exists():
            assert process.poll() is None
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 130
    assert errors.decode().split("\n") == ["[1/1] Running mine", "", "crtnd: stopped.", ""]
    assert contents(tmp_path / "reports") == {}


def test_users_own_index_page_is_kept(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    mine = notebook(tmp_path / "mine.ipynb", "n = 4")
    assert run("report", mine, "--out", tmp_path, "--format", "html").returncode == 0
    assert (tmp_path / "index.html").read_text() == "mine"
