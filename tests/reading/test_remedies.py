"""Of a message's several remedies, those that the tests of its kind do not paste."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import command, follow, hard, parallel, participants, refuses
from reading.small_trials import (
    COUNTS,
    FIRST,
    PEOPLE,
    QUICK,
    TABLE,
    WEDGE,
    assert_reads_as,
    assert_right,
    hard_file,
)
from reading.test_guesses import in_villages
from reading.time.rollout import analysis_of, assert_answer, with_arms, with_starts

import crtnd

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


def test_remedy_keeps_what_a_plan_or_a_keyword_gave(tmp_path):
    """A flag replaces the plan's value, and "site" would then be taken for the cluster."""
    ages = np.where(PEOPLE.index % 20, PEOPLE.index % 40 + 3, 999)
    table = PEOPLE.rename(columns={"cluster": hard("desa")})
    table = table.assign(
        site=PEOPLE["treated"], total=ages, a=ages, b=np.where(ages > 99, -99, ages)
    )
    options = {"columns": {"cluster": hard("desa")}, "missing": ["a=999"]}
    options |= {"data_file": str(hard_file(table, tmp_path)), "describe": ["a", "b"]}
    (plan := tmp_path / "plan.yaml").write_text(yaml.safe_dump(options), encoding="utf-8")
    line = ["analyze", "--analysis-plan", plan, *QUICK]
    assert_right(follow("possible_frequencies", *line, remedy=-1))
    assert "possible_missing_code" not in follow("possible_missing_code", *line).codes
    (warning,) = crtnd.read_trial(table, columns=options["columns"]).warnings
    assert_reads_as(TABLE, table, **warning.remedies[-1])


def test_condition_is_offered_whole_or_not_at_all():
    table = stacked(BEFORE, TABLE, period=["baseline", "after"])
    with refuses("undeclared_baseline") as caught:
        crtnd.read_trial(table, where="cluster!=c1")
    assert [list(each) for each in caught.value.finding.remedies] == [["baseline"], ["baseline"]]
    assert "period!=baseline" in caught.value.with_flags


def test_frequencies_of_a_result_in_figures(tmp_path):
    table = TABLE.melt(["cluster", "treated"], var_name="result", value_name=hard("k"))
    table["result"] = (table["result"] == COUNTS[0]).astype(int)
    assert_right(follow("possible_frequencies", "analyze", hard_file(table, tmp_path), *QUICK))


def test_three_decimals_after_a_comma(tmp_path):
    table = TABLE.assign(**{COUNTS[0]: TABLE[COUNTS[0]].map("{},000".format), hard("x"): 1})
    table.to_csv(path := tmp_path / "t.csv", sep="\t", index=False)
    assert_right(follow("unclear_decimal_mark", "analyze", path, *QUICK, remedy=1))
