"""What cannot be read without a guess is refused, with the place and the remedy."""

import numpy as np
import pandas as pd
import pytest
from helpers import parallel, participants, save, wedge

import crtnd
from crtnd.reading.formats import size_limits


def refusal(source, **options):
    with pytest.raises(crtnd.InputError) as caught:
        crtnd.analyze(crtnd.read_trial(source, **options), covariates="x1", methods="score")
    return caught.value.with_flags


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("test_positive", "", "count is missing. Fill it in"),
        ("test_positive", "NA", "count is missing. Fill it in"),
        ("test_positive", -3, "is negative"),
        ("test_negative", 2.5, "is fractional"),
        ("test_negative", "<5", "is not a number"),
        ("test_negative", "inf", "is not a number"),
        ("cluster", "c1", "is repeated from row 4"),
        ("cluster", "", "cluster is missing"),
        ("treated", "", "arm is missing"),
        ("treated", 2, "more than two arms"),
        ("x1", "", "covariate is missing"),
        ("x1", "high", "is not a number"),
    ],
)
def test_bad_cell_is_named_by_its_row(column, value, words, ending, tmp_path):
    table = parallel().assign(treated=[0, 1] * 6).astype(object)
    table.loc[4, column] = value
    path = tmp_path / f"trial.{ending}"
    if ending == "csv":
        path.write_text("Title\n\n" + table.to_csv(index=False))
    else:
        table.to_excel(path, index=False, startrow=2, startcol=1)
    message = refusal(path)
    assert path.name in message
    assert "row 8" in message
    assert words in message


def test_last_cluster_without_counts_is_no_footnote(tmp_path):
    path = save(parallel(), tmp_path / "trial.csv")
    path.write_text(path.read_text() + "c13\n")
    assert "row 14" in refusal(path)


def test_totals_that_do_not_add_up(tmp_path):
    path = save(parallel(), tmp_path / "trial.csv")
    path.write_text(path.read_text() + "Total,,5,9\n")
    assert "not the sum" in refusal(path)


@pytest.mark.parametrize("codes", [(1, 2), ("A", "B")])
def test_arm_codes_are_not_guessed(codes):
    assert "--treated-label" in refusal(parallel().assign(treated=codes * 6))


def test_one_arm_only():
    assert "every row is in one arm" in refusal(parallel().assign(treated=1))


def test_cluster_in_both_arms():
    people = participants(parallel())
    people.loc[900, "treated"] ^= 1
    assert f'row 901: cluster "{people["cluster"][900]}" is in both arms' in refusal(people)


def test_unclear_results_are_counted_and_left_out_only_when_asked():
    people = participants(parallel())
    people.loc[[3, 4, 5], "result"] = ["Inconclusive", "equivocal", None]
    tally = "2 inconclusive results and 1 missing result"
    assert tally in refusal(people)
    trial = crtnd.read_trial(people, drop_inconclusive=True)
    assert [note.partition(":")[0] for note in trial.notes if "Left out" in note] == [
        "Left out (inconclusive result)",
        "Left out (missing result)",
    ]
    assert sum(part.participants for part in trial.left_out) == 3
    pd.testing.assert_frame_equal(
        trial.to_frame(), crtnd.read_trial(people.drop([3, 4, 5])).to_frame()
    )
    people.loc[6, "result"] = "postive"
    assert "not a known test result" in refusal(people, drop_inconclusive=True)


def test_wedge_withdrawal_is_named():
    table = wedge()
    table.loc[5:9, "treated"] = [0, 1, 1, 0, 1]
    assert 'cluster "c2" leaves treatment in period "4"' in refusal(table)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["01/02/2020", "02/01/2020", "03/03/2020", "04/04/2020", "05/05/2020"], "ambiguous date"),
        (["inf", 2, 3, 4, 5], '"inf" cannot be placed in time'),
        (["1 x", 2, 3, 4, 5], '"1 x" cannot be placed in time'),
        (["before", "early", "mid", "late", "after"], "cannot be placed in time"),
    ],
)
def test_periods_are_not_guessed(names, words):
    assert words in refusal(wedge().assign(period=names * 8))


def test_decimal_mark_is_not_guessed(tmp_path):
    table = parallel().iloc[:, :4].assign(x1=[f"{i + 1}.{i:03}" for i in range(12)])
    table.to_csv(path := tmp_path / "trial.csv", sep=";", index=False)
    assert "--decimal" in refusal(path)
    assert "gee" in crtnd.analyze(
        crtnd.read_trial(path, decimal="."), covariates="x1", methods="gee"
    )


def test_two_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        for name, size in (("Draft", 8), ("Final", 12)):
            parallel(0, size).to_excel(book, sheet_name=name, index=False)
    assert "--sheet" in refusal(path)
    assert [len(crtnd.read_trial(path, sheet=each).clusters) for each in (1, "final")] == [8, 12]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta", "sav", "sas7bdat", "xpt", "ods", "rds"])
@pytest.mark.parametrize(
    "content",
    [b"", b"PK\x03\x04 cut short", np.random.default_rng(0).bytes(3000), b'cluster,arm\n"open,1\n'],
    ids=["empty", "cut short", "noise", "open quote"],
)
def test_damaged_file_is_named(content, ending, tmp_path):
    (path := tmp_path / f"trial.{ending}").write_bytes(content)
    assert path.name in refusal(path)


@pytest.mark.parametrize(
    "unit",
    ["megabytes", "rows", "columns", "spreadsheet cells", "clusters", "periods", "cluster-periods"],
)
def test_limit_is_enforced(unit, tmp_path, monkeypatch):
    monkeypatch.setitem(size_limits.LIMITS, unit, 0 if unit == "megabytes" else 4)
    path = save(wedge(), tmp_path / "trial.csv")
    if unit == "spreadsheet cells":
        wedge().to_excel(path := tmp_path / "trial.xlsx", index=False)
    assert f"{unit}, and the limit is" in refusal(path)


def test_two_thousand_clusters_are_within_the_limits():
    assert len(crtnd.read_trial(parallel(0, 2000)).clusters) == 2000
