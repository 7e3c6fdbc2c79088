"""13.000 is thirteen or thirteen thousand."""

import pandas as pd
import pytest
from helpers import numbers, parallel

import crtnd

TABLE = parallel().iloc[:, :4]
COUNTS = ["test_positive", "test_negative"]


def saved(table, folder, separator):
    if separator == "xlsx":
        table.to_excel(path := folder / "t.xlsx", index=False)
    else:
        table.to_csv(path := folder / "t.csv", sep=separator, index=False)
    return path


@pytest.mark.parametrize("separator", [",", ";", "\t", "xlsx"])
@pytest.mark.parametrize(("mark", "other"), [(".", ","), (",", ".")])
@pytest.mark.parametrize("rows", [slice(None), slice(3, 4)])
@pytest.mark.parametrize("aside", ["", "1{}5"])
def test_counts_with_three_decimals_are_never_thousands(
    separator, mark, other, rows, aside, tmp_path
):
    """Not even where the separator, or a column that is not used, suggests the other mark."""
    table = TABLE.astype(str).assign(aside=aside.format(other))
    table.loc[rows, COUNTS] += f"{mark}000"
    path = saved(table, tmp_path, separator)
    if (separator, mark, aside) == (",", ".", ""):
        trial = crtnd.read_trial(path)
    else:
        if (separator, mark, rows) == (",", ",", slice(None)):
            finding = crtnd.read_trial(path).warnings[0]
        else:
            with pytest.raises(crtnd.InputError) as caught:
                crtnd.read_trial(path)
            finding = caught.value.finding
        assert {"decimal": mark} in finding.remedies
        trial = crtnd.read_trial(path, decimal=mark)
    pd.testing.assert_frame_equal(trial.to_frame(), TABLE)


@pytest.mark.parametrize(("separator", "group"), [(";", "."), (",", ","), ("\t", ",")])
@pytest.mark.parametrize(
    "negatives",
    [range(1001, 1013), range(989, 1001), range(500, 12_500, 1000)],
    ids=["all", "one round", "most"],
)
def test_real_thousands_need_no_option(separator, group, negatives, tmp_path):
    table = TABLE.assign(test_negative=[f"{n:,}".replace(",", group) for n in negatives])
    trial = crtnd.read_trial(saved(table, tmp_path, separator))
    assert list(trial.to_frame()["test_negative"]) == list(negatives)
    assert not trial.warnings


@pytest.mark.parametrize(("separator", "group"), [(";", "."), (",", ","), ("\t", ",")])
def test_round_thousands_are_read_with_a_warning(separator, group, tmp_path):
    table = TABLE.assign(test_negative=[f"{n}{group}000" for n in range(1, 13)])
    path = saved(table, tmp_path, separator)
    trial = crtnd.read_trial(path)
    assert list(trial.to_frame()["test_negative"]) == list(range(1000, 13_000, 1000))
    assert trial.warnings[0].remedies[0] == {"decimal": group}
    assert not crtnd.read_trial(path, decimal=".,".replace(group, "")).warnings


@pytest.mark.parametrize(("separator", "mark"), [(",", ","), (";", ".")])
def test_covariate_with_one_value_of_three_decimals(separator, mark, tmp_path):
    table = TABLE.assign(x=[*range(1, 12), 2.125])
    written = table.assign(x=[*range(1, 12), f"2{mark}125"], aside="1,5" if mark == "." else "")
    path, options = saved(written, tmp_path, separator), {"covariates": "x", "methods": "gee"}
    with pytest.raises(crtnd.InputError, match=r"row 13, .*decimal="):
        crtnd.analyze(path, **options)
    found = crtnd.analyze(crtnd.read_trial(path, decimal=mark), **options)
    pd.testing.assert_frame_equal(numbers(found), numbers(crtnd.analyze(table, **options)))
