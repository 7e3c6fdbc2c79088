"""Installed outside the checkout, the package finds its notebooks, data and templates."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, page, pdf_text, run

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_copy_writes_the_awed_report(route, tmp_path):
    source, target, elsewhere = tmp_path / "source", tmp_path / "site", tmp_path / "elsewhere"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "reports", "__pycache__"))
    if route == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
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
    assert run("report", "07_awed_reanalysis", **options).returncode == 0
    assert "0.172 to 0.408" in page(elsewhere / "reports" / "07_awed_reanalysis.html").text
    assert "0.172to0.408" in pdf_text(elsewhere / "reports" / "07_awed_reanalysis.pdf")
