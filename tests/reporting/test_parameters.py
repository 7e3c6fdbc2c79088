"""What the words after -p become."""

import pytest
from nbformat.v4 import new_code_cell, new_notebook

from crtnd.reporting.notebooks import find
from crtnd.reporting.parameters import declared


def read(declaration, words):
    cell = new_code_cell(declaration, metadata={"tags": ["parameters"]})
    (parameter,) = declared(new_notebook(cells=[cell])).values()
    return parameter.read(words)


@pytest.mark.parametrize(
    ("notebook", "name", "words", "expected"),
    [
        ("trial_report", "sheet", "2024.10", "2024.10"),
        ("trial_report", "sheet", "2024", "2024"),
        ("trial_report", "sheet", "'2024.10'", "2024.10"),
        ("trial_report", "treated_label", "01", "01"),
        ("trial_report", "treated_label", "1e3", "1e3"),
        ("trial_report", "treated_label", "true", "true"),
        ("trial_report", "negative_label", "none", "none"),
        ("trial_report", "data_file", "1_000", "1_000"),
        ("trial_report", "covariates", "1.10,2", "1.10,2"),
        ("trial_report", "covariates", "['a,b', 'c']", ["a,b", "c"]),
        ("trial_report", "columns", "{'cluster': 'ward'}", {"cluster": "ward"}),
        ("trial_report", "dose", "none", None),
        ("trial_report", "drop_inconclusive", "true", True),
        ("07_awed_reanalysis", "level", "0.90", 0.9),
        ("07_awed_reanalysis", "dose", "None", None),
        ("trial_plan", "cases", "200,400", [200, 400]),
        ("06_simulations", "workers", "2", 2),
    ],
)
def test_bundled_parameters(notebook, name, words, expected, capsys):
    assert repr(find([notebook])[0].parameters[name].read(words)) == repr(expected)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("declaration", "words", "expected"),
    [
        ("n = None", "5", 5),
        ("n = None", "1,2", [1, 2]),
        ("dose = None", "0.5", 0.5),
        ("n: float = None", "0.50", 0.5),
        ("ward = 'a'", "1.10", "1.10"),
        ("ward = None", "01", "01"),
        ("sheet = None", "2024.10", "2024.10"),
    ],
)
def test_users_own_parameters(declaration, words, expected, capsys):
    assert repr(read(declaration, words)) == repr(expected)
    assert capsys.readouterr().err == ""


def test_number_that_may_be_text_is_a_warning_with_a_remedy(capsys):
    assert read("ward = None", "2024.10") == 2024.1
    remedy = capsys.readouterr().err.split("`")[1]
    assert read(remedy, "2024.10") == "2024.10"
