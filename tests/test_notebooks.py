"""The notebooks under plain papermill, and whether nbval would notice a change."""

import os
import shutil
import subprocess
import sys

import nbformat
import papermill
import pytest
from helpers import AWED, ROOT, parallel, save

import crtnd
from crtnd.notebook import show
from crtnd.plots.style import new_plot
from crtnd.reporting.notebooks import bundled_notebooks, find

NOTEBOOKS = bundled_notebooks()
OTHER_PARAMETERS = {
    "01_introduction": {"relative_risk": 1.5, "ascertainment": 2},
    "02_assumptions": {"relative_risk": 1, "clusters": 7},
    "03_existing_estimators": {"clusters": 9, "relative_risk": 2, "correlation": -1, "seed": 3},
    "04_log_contrast": {"clusters": 9, "relative_risk": 1, "level": 0.9},
    "05_stepped_wedge": {"steps": [1, 2, 0, 3], "relative_risk": 1.2},
    "06_simulations": {"replicates": 20, "ascertainment_draws": 2, "seed": 1, "workers": 1},
    "07_awed_reanalysis": {"covariates": ["population"], "level": 0.9, "dose": None},
    "08_discussion": {"replicates": 20, "seed": 1, "workers": 1},
    "trial_plan": {"relative_risk": [0.4], "cases": [300], "replicates": 100, "covariates": ""},
    "trial_report": {"primary": "covariate_adjusted_exact", "level": 0.99},
}


def shown(notebook):
    """What nbval compares, short of the closing list of parameters."""
    cells = [c for c in notebook.cells[:-2] if c.cell_type == "code"]
    return [output["data"]["text/plain"] for cell in cells for output in cell.outputs]


def python(*arguments, **options):
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_other_parameters_run_and_change_what_is_shown(name):
    done = papermill.execute_notebook(NOTEBOOKS[name], None, OTHER_PARAMETERS[name])
    outputs = shown(done)
    assert outputs != shown(nbformat.read(NOTEBOOKS[name], 4))
    assert not any("nan" in words.replace(",", " ").split() for words in outputs)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_every_stored_output_is_compared(name):
    cells = [c for c in nbformat.read(NOTEBOOKS[name], 4).cells if c.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    for cell in cells:
        if any(tag.startswith("nbval") for tag in cell.metadata.get("tags", [])):
            assert cell.source == "provenance.versions()"
        for output in cell.outputs:
            assert output.output_type == "display_data"
            assert "..." not in output.data["text/plain"]


@pytest.mark.parametrize("notebook", find([]), ids=lambda notebook: notebook.name)
def test_papermill_sees_every_parameter(notebook):
    """Its parser skips a line with an annotation such as `str | None`."""
    assert list(papermill.inspect_notebook(NOTEBOOKS[notebook.name])) == list(notebook.parameters)


def test_misspelt_parameter_stops_plain_papermill(tmp_path):
    arguments = [NOTEBOOKS["07_awed_reanalysis"], tmp_path / "out.ipynb", "-p", "levle", "0.9"]
    done = python("papermill", *arguments)
    assert done.returncode
    assert 'Did you mean "level"?' in done.stderr


def test_awed_report_adds_a_listed_design(tmp_path):
    draw = crtnd.randomize(AWED, treated=12, balance="population", keep=0.0001, seed=1)
    listed = draw.allocations.copy()
    listed.loc[len(listed)] = crtnd.read_trial(AWED).to_frame()["treated"].to_numpy()
    parameters = {"allocations": str(save(listed, tmp_path / "list.csv"))}
    done = papermill.execute_notebook(NOTEBOOKS["07_awed_reanalysis"], None, parameters)
    assert any(f"all {len(listed)} allocations of the listed" in words for words in shown(done))


def test_plan_takes_a_users_baseline(tmp_path):
    baseline = save(parallel(0, 10), tmp_path / "wards.csv")
    parameters = {"data_file": str(baseline), "covariates": "x1", "replicates": 100, "keep": 0.5}
    words = " ".join(shown(papermill.execute_notebook(NOTEBOOKS["trial_plan"], None, parameters)))
    assert "10 clusters with 5 treated" in words
    assert "Yogyakarta" not in words


def test_one_changed_count_fails_nbval(tmp_path):
    for folder in ("crtnd", "data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    notebook = shutil.copy(NOTEBOOKS["07_awed_reanalysis"], tmp_path)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    nbval = ["pytest", "--nbval", "--nbval-current-env", notebook]
    assert python(*nbval, **options).returncode == 0
    copy = tmp_path / "data" / AWED.name
    table = crtnd.bundled.table("awed_clusters")
    table.loc[0, "test_negative"] += 1
    save(table, copy)
    done = python(*nbval, **options)
    assert done.returncode == 1
    assert "Cell outputs differ" in done.stdout


@pytest.mark.parametrize("draw", ["plot", "bar", "vlines", "stairs", "fill_between"])
def test_figure_text_changes_with_a_plotted_value(draw):
    def fingerprint(values):
        figure, axes = new_plot(2)
        arguments = {"vlines": ([0, 1, 2], 0, values), "stairs": (values,)}
        getattr(axes, draw)(*arguments.get(draw, ([0, 1, 2], values)))
        return show._fingerprint(figure)

    assert fingerprint([1, 2, 3]) == fingerprint([1, 2, 3]) != fingerprint([1, 2.01, 3])
