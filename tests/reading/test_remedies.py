"""Of a message's several remedies, those that the tests of its kind do not paste."""

import pandas as pd
import pytest
from helpers import command, follow, hard, parallel, participants
from reading.small_trials import COUNTS, FIRST, PEOPLE, QUICK, TABLE, WEDGE, assert_right, hard_file
from reading.test_guesses import in_villages
from reading.time.rollout import analysis_of, assert_answer, with_arms, with_starts

STEPS = [hard(f"step {number}") for number in range(1, 7)]
BEFORE = parallel(1, tests=15).iloc[:, :4].assign(treated=TABLE["treated"])
WEEKS = [hard(f"{year} week {week}") for year in (2025, 2026) for week in (51, 52, 53, 1, 2, 3)]


def stacked(first, second, **rounds):
    ((title, (early, late)),) = rounds.items()
    return pd.concat([first.assign(**{title: early}), second.assign(**{title: late})])


# In each, the last remedy says that the reading which was used is the right one.
KEPT = {
    "arms_beside_starts": with_starts(STEPS).assign(arm=FIRST.notna()),
    "first_of_two_periods_untreated": stacked(BEFORE.assign(treated=0), TABLE, period=STEPS[:2]),
    "nested_clusters": in_villages(TABLE, hard("zone")),
    "period_order_in_doubt": with_starts([STEPS[i] for i in (0, 1, 3, 2, 4, 5)]),
    "possible_frequencies": PEOPLE.assign(total=PEOPLE.index % 40 + 3),
    "start_before_trial": with_starts(range(1, 7), never=-1),
    "start_long_after_trial": with_starts(STEPS, never=hard("step 99")),
    "start_of_zero": with_starts(range(6), never=0),
    "summed_rounds": stacked(participants(BEFORE), PEOPLE, svy=STEPS[:2]),
    "thousands_guessed": TABLE.assign(test_negative=TABLE["test_negative"].map("{},000".format)),
    "week_53_in_doubt": with_starts(WEEKS[:3] + WEEKS[9:])[(WEDGE["period"] != 3) & (FIRST != 3)],
}


@pytest.mark.parametrize("code", KEPT)
def test_declaring_the_reading_that_was_used_keeps_its_answer(code, tmp_path):
    table = KEPT[code].assign(cluster=lambda rows: rows.get("cluster", rows.get("village")))
    options = ["--column", "cluster=cluster", "--washout", 2] if code.startswith("week") else []
    line = analysis_of(table.assign(cluster=table["cluster"].map(hard)), tmp_path, *options)
    declared = follow(code, *line, remedy=-1)
    assert declared.answer["results"] == command(*line).answer["results"] != []


def test_wedge_whose_periods_are_in_order_is_a_crossover(tmp_path):
    names = [hard(f"week {number}") for number in (49, 50, 51, 52, 1, 2)]
    outcome = follow("cluster_leaves_treatment", *analysis_of(with_arms(names), tmp_path), remedy=1)
    assert_answer(outcome, with_arms([5, 6, 7, 8, 1, 2]), crossover=True)


def test_total_below_the_positives_is_person_time(tmp_path):
    few = TABLE.assign(test_positive=TABLE["test_positive"] + 10)
    path = hard_file(few.rename(columns={"test_negative": hard("seen")}), tmp_path)
    options = ["--column", f"total={hard('seen')}", *QUICK]
    outcome = follow("total_below_positives", "analyze", path, *options, remedy=1)
    assert_right(outcome, few)
    assert outcome.answer["results"][0]["scale"] == "rate_ratio"


def test_three_decimals_after_a_comma(tmp_path):
    table = TABLE.assign(**{COUNTS[0]: TABLE[COUNTS[0]].map("{},000".format), hard("x"): 1})
    table.to_csv(path := tmp_path / "t.csv", sep="\t", index=False)
    assert_right(follow("unclear_decimal_mark", "analyze", path, *QUICK, remedy=1))
