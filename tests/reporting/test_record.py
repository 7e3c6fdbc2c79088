"""A notebook's results as data."""

import json

import nbformat
import numpy as np
import pandas as pd
import pytest
from lessons.running import run_cell

from crtnd.notebook import record
from crtnd.reporting.content import content
from crtnd.reporting.notebooks import Notebook, bundled_notebooks
from crtnd.reporting.records import recorded


def recording(table):
    outputs = run_cell('record("results", table)', {"record": record, "table": table})
    return nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=outputs)])


def test_a_table_becomes_rows_of_strict_json():
    table = pd.DataFrame(
        {
            "limit": [np.inf, -np.inf, np.nan],
            "count": pd.array([1, 2, None], dtype="Int64"),
            "exact": [True, False, True],
            "day": pd.to_datetime(["2024-01-05", None, None]),
        },
        index=pd.Index(["a", "b", "c"], name="method"),
    )
    notebook = recording(table)
    nbformat.validate(notebook)
    assert json.loads(json.dumps(recorded(notebook)["results"], allow_nan=False)) == [
        {"method": "a", "limit": "inf", "count": 1, "exact": True, "day": "2024-01-05 00:00:00"},
        {"method": "b", "limit": "-inf", "count": 2, "exact": False, "day": None},
        {"method": "c", "limit": None, "count": None, "exact": True, "day": None},
    ]


def test_rounding_error_does_not_change_a_record():
    first, second = (
        recorded(recording([{"estimate": value, "p_value": value * 1e-30, "n": 123456789012.0}]))
        for value in (np.float64(0.1) + 0.2, 0.3)
    )
    assert first == second == {"results": [{"estimate": 0.3, "p_value": 3e-31, "n": 123456789012}]}


def test_a_report_shows_nothing_of_a_record(tmp_path, capsys):
    notebook = recording([{"estimate": 0.5}])
    assert not content(notebook, Notebook(tmp_path / "a.ipynb", notebook)).find(True)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("path", bundled_notebooks().values(), ids=lambda path: path.stem)
def test_scrapbook_reads_each_notebooks_results(path):
    import scrapbook  # Slow to load, and needed nowhere else.

    rows = scrapbook.read_notebook(str(path)).scraps["results"].data
    assert rows == recorded(nbformat.read(path, 4))["results"]
    assert rows
    assert all(row.keys() == rows[0].keys() for row in rows)
    assert not pd.DataFrame(rows).select_dtypes("number").empty
