"""A period from before the trial is never summed into the outcome without a word."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes, follow, hard, parallel, participants, refuses
from reading.time.rollout import analysis_of, assert_answer, assert_reads_as

import crtnd

TABLE = parallel(tests=15).iloc[:, :4]
BEFORE = parallel(1, tests=15).iloc[:, :4].assign(treated=TABLE["treated"])
PEOPLE = participants(TABLE)
LONG_NAME = hard("the baseline survey, which was made before any of the clusters was randomized")


@pytest.mark.parametrize("name", [LONG_NAME, "Pre-intervention", "BASELINE 2016", "before"])
def test_period_from_before_the_trial_needs_a_decision(name, tmp_path):
    table = pd.concat([BEFORE.assign(period=name), TABLE.assign(period="follow-up")])
    for remedy in (0, 1):
        outcome = follow("undeclared_baseline", *analysis_of(table, tmp_path), remedy=remedy)
        assert_answer(outcome, TABLE)
    summed = follow("undeclared_baseline", *analysis_of(table, tmp_path), remedy=2)
    assert_answer(summed, table, columns={"period": "none"}, sum_rows=True)
    odds = (BEFORE["test_positive"] + 0.5) / (BEFORE["test_negative"] + 0.5)
    np.testing.assert_allclose(crtnd.read_trial(table, baseline=[name]).baseline, np.log(odds))


@pytest.mark.parametrize("remedy", [0, 1])
def test_untreated_first_period_points_to_a_baseline(remedy, tmp_path):
    def two_periods(first, second):
        table = pd.concat([BEFORE.assign(period=first, treated=0), TABLE.assign(period=second)])
        return analysis_of(table, tmp_path)

    line = two_periods(LONG_NAME, "follow-up")
    assert_answer(follow("baseline_among_periods", *line, remedy=remedy), TABLE)
    line = two_periods(hard("0"), hard("1"))
    assert_answer(follow("first_of_two_periods_untreated", *line, remedy=remedy), TABLE)


def test_suggested_baseline_keeps_the_periods_already_named(tmp_path):
    early = [BEFORE.assign(period=name) for name in ("pilot", LONG_NAME)]
    table = pd.concat([*early, TABLE.assign(period="follow-up")])
    line = analysis_of(table, tmp_path, "--baseline", "pilot")
    assert_answer(follow("undeclared_baseline", *line), TABLE)
    with refuses("no_such_baseline"):
        crtnd.read_trial(table, baseline="pilots")


def test_periods_of_a_parallel_trial_are_summed_once_the_user_agrees(tmp_path):
    table = pd.concat([BEFORE.assign(period=hard("a")), TABLE.assign(period=hard("b"))])
    outcome = follow("summed_periods", *analysis_of(table, tmp_path))
    assert_answer(outcome, table, columns={"period": "none"}, sum_rows=True)


@pytest.mark.parametrize(
    ("title", "rounds", "is_stacked"),
    [
        ("redcap_event_name", ["baseline_arm_1", "endline_arm_1"], False),
        (hard("when"), [LONG_NAME, "Post"], False),
        ("svy", [0, 1], False),
        ("SurveyRound", ["A", "B"], False),
        ("visit_no", [1, 2], False),
        ("post", [0, 1], False),
        ("enquete", ["A", "B"], True),
    ],
)
def test_round_from_before_the_trial_under_any_name(title, rounds, is_stacked, tmp_path):
    early = participants(BEFORE).assign(**{title: rounds[0]})
    table = pd.concat([early, PEOPLE.assign(**{title: rounds[1]})])
    table = table if is_stacked else table.sample(frac=1, random_state=0)
    code = "summed_periods" if title == "SurveyRound" else "summed_rounds"
    assert codes(crtnd.read_trial(table).warnings) == [code]
    if code == "summed_rounds":
        assert_answer(follow("summed_rounds", *analysis_of(table, tmp_path)), TABLE)
    summed = crtnd.read_trial(table, baseline="none")
    assert (summed.warnings, len(summed.rows.numbers)) == ((), len(table))


@pytest.mark.parametrize(
    "title",
    [
        "ethnic_background",
        "booked_online",
        "Playground",
        "microwave",
        "gasoline",
        "visitor",
        "visit_reason",
        "previous_visits",
    ],
)
def test_ordinary_names_are_no_rounds(title):
    assert_reads_as(TABLE, PEOPLE.assign(**{title: PEOPLE.index % 3}))


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("interviewer", ["AK", "BL", "CM", "DN"]),
        ("school", ["pre", "primary", "secondary"]),
        ("visit_type", ["OPD", "IPD"]),
    ],
)
def test_ordinary_values_are_no_baseline(title, values):
    assert_reads_as(TABLE, PEOPLE.assign(**{title: np.resize(values, len(PEOPLE))}))
