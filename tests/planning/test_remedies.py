"""Each remedy of `power`, `randomize` and `simulate` can be pasted, and gives the right answer."""

import pandas as pd
import pytest
from helpers import command, follow, hard, parallel, refuses, save

import crtnd

QUICK = ["--relative-risk", 0.5, "--cases", 2000, "--replicates", 5, "--raw-baseline"]
SIZE = hard("size")


@pytest.fixture
def wards():
    table = parallel(0, 8).drop(columns=["treated", "dose", "x2"]).rename(columns={"x1": SIZE})
    return table.assign(cluster=table["cluster"].map(hard))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "wards, it's so.csv"


def results(*arguments):
    return command("power", *arguments).answer["results"]


def methods(run):
    return [row["method"] for row in run.answer["results"]]


def test_remedies_that_name_the_exact_score_tests(wards, path):
    covariates = "--covariates", '"' + SIZE.replace('"', '""') + '"'
    line = ["power", save(wards, path), *QUICK, "--steps", "0,3,3", "--methods", "log_contrast"]
    assert methods(follow("method_needs_every_period", *line, "--washout", 1)) == ["score_exact"]
    adjusted = follow("covariates_unused", *line, *covariates)
    assert methods(adjusted) == ["score_exact", "score_adjusted_exact"]
    sparse = follow("zero_correction_often_used", *line, "--cases", 30)
    assert set(methods(sparse)) == {"score_exact"}


def test_remedies_that_add_up_the_baselines_periods(wards, path):
    options = [*QUICK, "--methods", "log_contrast"]
    expected = results(save(wards, path), *options)
    negatives = wards["test_negative"] // 2

    def in_two_years(first_positives, first_negatives):
        first = wards.assign(test_positive=first_positives, test_negative=first_negatives)
        counts = ["test_positive", "test_negative"]
        second = wards.assign(**wards[counts] - first[counts])
        years = pd.concat([first.assign(year=2020), second.assign(year=2021)])
        return "power", save(years, path), *options

    for run in (
        follow("no_usable_baseline_period", *in_two_years(0, wards["test_negative"])),
        follow("baseline_periods_left_out", *in_two_years(0, negatives)),
        follow("one_baseline_period_used", *in_two_years(wards["test_positive"] // 2, negatives)),
    ):
        assert run.answer["results"] == expected


def test_remedies_that_give_the_steps_of_a_constrained_set(wards, path, tmp_path):
    draw = crtnd.randomize(wards, steps=[0, 2, 3, 3], seed=1)
    draw.save(tmp_path / "it's, drawn")
    line = [save(wards, path), *QUICK, "--methods", "log_contrast"]
    line += ["--allocations", tmp_path / "it's, drawn" / "allocations.csv"]
    for run in (
        follow("periods_guessed_from_allocations", "power", *line),
        follow("steps_differ_from_allocations", "power", *line, "--steps", "0,3,3,2"),
    ):
        assert run.answer["settings"]["steps"] == [0, 2, 3, 3]

    uneven = draw.allocations.copy()
    uneven.iloc[5] = [2, 2, 2, 2, 3, 3, 4, 4]
    with refuses("allocations_differ_in_steps"):
        crtnd.power(wards, allocations=uneven, steps=[0, 2, 3, 3], relative_risk=0.5, cases=99)


def test_an_earlier_draw_is_replaced_on_request(wards, path, tmp_path):
    line = ["randomize", save(wards, path), "--treated", 4, "--out", tmp_path / "it's, drawn"]
    assert command(*line, "--seed", 1).status == 0
    second = follow("draw_exists", *line, "--seed", 2).answer
    saved = pd.read_csv(tmp_path / "it's, drawn" / "assignment.csv")
    assert saved.to_dict("records") == second["assignment"]


def test_the_papers_study_is_run_on_integer_counts_on_request():
    line = ["simulate", "parallel", "--replicates", 20, "--methods", "odds_ratio"]
    assert follow("fractional_counts", *line).codes == ["integer_counts"]
