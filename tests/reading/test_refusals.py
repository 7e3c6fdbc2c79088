"""What cannot be read without a guess is refused, with the place and the remedy."""

import pandas as pd
import pytest
from helpers import codes, parallel, participants, save

import crtnd


def refusal(source, code, **options):
    with pytest.raises(crtnd.InputError) as caught:
        crtnd.analyze(crtnd.read_trial(source, **options), covariates="x1", methods="score")
    assert caught.value.code == code, caught.value.with_flags
    return caught.value.with_flags


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("column", "value", "code"),
    [
        ("test_positive", "", "missing_number"),
        ("test_positive", "NA", "missing_number"),
        ("test_positive", -3, "negative_number"),
        ("test_negative", 2.5, "fractional_count"),
        ("test_negative", "five", "not_a_number"),
        ("test_negative", "<5", "suppressed_count"),
        ("test_negative", "inf", "not_a_number"),
        ("cluster", "c1", "repeated_cluster"),
        ("cluster", "", "missing_cluster"),
        ("treated", "", "missing_arm"),
        ("treated", 2, "too_many_arms"),
        ("x1", "", "missing_covariate"),
        ("x1", "high", "not_a_number"),
    ],
)
def test_bad_cell_is_named_by_its_row(column, value, code, ending, tmp_path):
    table = parallel().assign(treated=[0, 1] * 6).astype(object)
    table.loc[4, column] = value
    path = tmp_path / f"trial.{ending}"
    if ending == "csv":
        path.write_bytes(("Title\n\n" + table.to_csv(index=False)).encode())
    else:
        table.to_excel(path, index=False, startrow=2, startcol=1)
    message = refusal(path, code)
    assert path.name in message
    assert "row 8" in message


@pytest.mark.parametrize("value", ["1-9", "1 to 4", "≤ 10", "*", "[c]", "Suppressed"])
def test_row_with_a_suppressed_count_is_not_to_be_deleted(value):
    table = parallel().astype(object)
    table.loc[2, "test_positive"] = value
    assert "delete" not in refusal(table, "suppressed_count").lower()


def test_last_cluster_without_counts_is_no_footnote(tmp_path):
    path = save(parallel(), tmp_path / "trial.csv")
    path.write_text(path.read_text() + "c13\n")
    assert "row 14" in refusal(path, "missing_number")


def test_totals_that_do_not_add_up(tmp_path):
    path = save(parallel(), tmp_path / "trial.csv")
    path.write_text(path.read_text() + "Total,,5,9\n")
    assert "row 14" in refusal(path, "wrong_totals")


@pytest.mark.parametrize("arms", [(1, 2), ("A", "B")])
def test_arm_codes_are_not_guessed(arms):
    assert "--treated-label" in refusal(parallel().assign(treated=arms * 6), "unclear_arms")


def test_one_arm_only():
    assert '"treated"' in refusal(parallel().assign(treated=1), "one_arm")


def test_unclear_results_are_counted_and_left_out_only_when_asked():
    people = participants(parallel())
    people.loc[[3, 4, 5], "result"] = ["Inconclusive", "equivocal", None]
    tally = "2 inconclusive results and 1 missing result"
    assert tally in refusal(people, "unclear_results")
    trial = crtnd.read_trial(people, drop_inconclusive=True)
    assert codes(trial.notes).count("rows_left_out") == 2
    assert {part.reason for part in trial.left_out} == {"inconclusive result", "missing result"}
    assert sum(part.participants for part in trial.left_out) == 3
    pd.testing.assert_frame_equal(
        trial.to_frame(), crtnd.read_trial(people.drop([3, 4, 5])).to_frame()
    )
    people.loc[6, "result"] = "postive"
    assert "postive" in refusal(people, "unknown_result", drop_inconclusive=True)


def test_decimal_mark_is_not_guessed(tmp_path):
    table = parallel().iloc[:, :4].assign(x1=[f"{i + 1}.{i:03}" for i in range(12)])
    table.to_csv(path := tmp_path / "trial.csv", sep=";", index=False)
    assert "--decimal" in refusal(path, "unclear_decimal_mark")
    assert "gee" in crtnd.analyze(
        crtnd.read_trial(path, decimal="."), covariates="x1", methods="gee"
    )


def test_two_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        for name, size in (("Draft", 8), ("Final", 12)):
            parallel(0, size).to_excel(book, sheet_name=name, index=False)
    assert "--sheet" in refusal(path, "several_sheets")
    assert [len(crtnd.read_trial(path, sheet=each).clusters) for each in (1, "final")] == [8, 12]


def test_two_thousand_clusters_are_within_the_limits():
    assert len(crtnd.read_trial(parallel(0, 2000)).clusters) == 2000
