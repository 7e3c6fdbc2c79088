"""Lists, strata, crossovers, doses and confidence sets, through `analyze`."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import allocations, codes, numbers, parallel, participants, refuses, sparse, wedge

import crtnd
from crtnd import diagnostics

STARTS = (2, 2, 3, 3, 9, 9)
WEDGE = wedge(0, STARTS, 3)
EXACT = "score_exact,log_contrast_exact"


def every_rollout(table=WEDGE):
    orders = pd.DataFrame(sorted(set(itertools.permutations(STARTS))))
    return orders.set_axis(table["cluster"].unique(), axis=1).replace(9, "")


@pytest.mark.parametrize("options", [{}, {"where": "period!=1"}, {"baseline": 1}], ids=str)
def test_list_of_every_rollout_is_the_free_design(options):
    table = wedge(0, STARTS, 4)
    free, listed = (
        crtnd.analyze(table, methods=EXACT, level=0.8, allocations=each, **options)
        for each in (None, every_rollout())
    )
    pd.testing.assert_frame_equal(numbers(listed), numbers(free), rtol=1e-4)
    assert listed["score_exact"].design == "listed"


def test_list_without_the_trials_rollout_names_the_remedy():
    gapped = WEDGE.assign(start=4 - WEDGE.groupby("cluster")["treated"].transform("sum"))
    first = gapped[(gapped["period"] == 2) & (gapped["treated"] == 1)].index[0]
    options = {"methods": "score_exact", "allocations": every_rollout()}
    with refuses("allocation_not_listed"):
        crtnd.analyze(WEDGE.drop(first), **options)
    followed = crtnd.analyze(gapped.drop(first).drop(columns="treated"), **options)
    assert followed["score_exact"].allocations == 90
    with pytest.raises(crtnd.InputError, match="leave the cell blank for never"):
        crtnd.analyze(WEDGE, methods="score_exact", allocations=every_rollout().replace("", 0))


def test_strata_of_two_columns_are_their_combination():
    table = sparse(parallel(0, 16), 0.1).assign(a=[0, 1] * 8, b=[0] * 8 + [1] * 8)
    table["both"] = table["a"] + 2 * table["b"]
    options = {"methods": "score_exact,score"}
    expected = numbers(crtnd.analyze(table, strata="both", **options))
    for strata in ("a,b", ["b", "a"]):
        found = numbers(crtnd.analyze(table, strata=strata, **options))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def crossover():
    table = wedge(0, [1] * 4 + [9] * 4, 4)
    return table.assign(treated=table["treated"] ^ (table["period"] > 2))


def test_crossover_washes_out_after_each_change_and_fills_a_gap_from_its_sequence():
    table, options = crossover(), {"crossover": True, "methods": "score_exact,score"}
    first_arm = table.groupby("cluster")["treated"].transform("first")
    washed = (table["period"] == 3) | ((table["period"] == 1) & (first_arm == 1))
    found = crtnd.analyze(table, washout=1, **options)
    assert found["score"] == crtnd.analyze(table[~washed], **options)["score"]
    assert "approximate_p_values" in codes(found.notes)
    gapped = crtnd.analyze(table.drop(index=[2, 7]), **options)
    assert (gapped["score_exact"].allocations, gapped["score_exact"].design) == (70, "crossover")
    assert not gapped.by_exposure
    with refuses("unknown_method"):
        crtnd.analyze(table, crossover=True, methods="log_contrast_optimal")


def test_list_of_every_allocation_is_the_free_design_with_a_baseline():
    table = wedge(0, (2, 2, 2, 9, 9, 9, 9), 2)
    every = pd.DataFrame(allocations(7, 3), columns=table["cluster"].unique())
    free, listed = (
        crtnd.analyze(table, methods=EXACT, level=0.8, baseline=1, allocations=each)
        for each in (None, every)
    )
    pd.testing.assert_frame_equal(numbers(listed), numbers(free), rtol=1e-4)


@pytest.mark.parametrize("lacking", [1, 2, 3, 4])
def test_list_follows_a_subgroup_that_lacks_a_period(lacking):
    people = participants(wedge(0, STARTS, 4))
    people["band"] = np.where((people.index % 2 == 0) & (people["period"] != lacking), "a", "b")
    free, listed = (
        crtnd.analyze(people, methods="score_exact", level=0.8, subgroups="band", allocations=each)
        .subgroups[0]
        .results[0]
        for each in (None, every_rollout())
    )
    for name in ("estimate", "ci_low", "ci_high", "p_value"):
        assert getattr(listed, name) == pytest.approx(getattr(free, name), rel=1e-4)


def test_one_period_is_analysed_within_its_strata():
    table = wedge(0, [2, 9] * 6, 2).sort_values("period", kind="stable")
    starts_treated = table.groupby("cluster")["treated"].transform("max")
    table["treated"] = np.where(table["period"] == 1, starts_treated, 1 - starts_treated)
    table["side"] = table["cluster"].str[1:].astype(int) % 2
    options = {"methods": "score", "strata": "side"}
    (found,) = diagnostics.one_period(crtnd.analyze(table, crossover=True, **options), 0).results
    first = table[table["period"] == 1].drop(columns="period")
    assert found == crtnd.analyze(first, **options)["score"]
    assert found.p_value != crtnd.analyze(first, methods="score")["score"].p_value


def test_cluster_that_a_washout_empties_is_left_out_with_a_warning():
    table = wedge(0, [2, 2, 3, 3, 4, 4, 9], 4)
    only = table[table["treated"] == 1].iloc[:1].assign(cluster="brief")
    padded, plain = (
        crtnd.analyze(each, methods="score", washout=1)
        for each in (pd.concat([table, only]), table)
    )
    assert "cluster_emptied" in codes(padded.warnings)
    pd.testing.assert_frame_equal(numbers(padded), numbers(plain))


def test_parts_follow_an_exact_score_test_only_if_it_is_named():
    table = WEDGE.assign(severe=WEDGE["test_positive"] // 3)
    by_rule = crtnd.analyze(table, endpoints="severe")
    named = crtnd.analyze(table, endpoints="severe", primary="score_exact")
    for analysis, method in ((by_rule, "score"), (named, "score_exact")):
        parts = (*analysis.endpoints, *analysis.by_exposure)
        assert {name for part in parts for name in part.answers} == {method}
    alone = crtnd.analyze(table.assign(test_positive=table["severe"]), methods="score_exact")
    assert named.endpoints[0].results == alone.results


def test_own_doses_are_the_same_by_participant_and_by_band():
    people = participants(parallel(0, 8, tests=40)).drop(columns="dose")
    rng = np.random.default_rng(0)
    chance = people["treated"] * np.where(people["result"] == "positive", 0.3, 0.6)
    people["took"] = (rng.random(len(people)) < chance).astype(int)
    bands = people.groupby(["cluster", "treated", "took"])["result"].value_counts()
    bands = bands.unstack(fill_value=0).reset_index()
    options = {"dose": "took", "methods": "dose_score_exact", "level": 0.8}
    analysis = crtnd.analyze(people, **options)
    by_band = crtnd.analyze(bands, sum_rows=True, **options)
    pd.testing.assert_frame_equal(numbers(by_band), numbers(analysis), rtol=1e-4)
    assert "own_doses" in codes(analysis.notes)


def test_one_dose_for_all_of_a_clusters_periods_is_doubted():
    table, options = WEDGE.assign(reached=0.5), {"methods": "dose_score_exact,score_exact"}
    (warning,) = crtnd.analyze(table, dose="reached", **options).warnings
    assert warning.code == "dose_never_changes"
    followed = crtnd.analyze(
        table.assign(reached=0.5 * table["treated"]), dose="reached", **options
    )
    assert not followed.warnings
    expected = 2 * np.log(followed["score_exact"].estimate)
    assert followed["dose_score_exact"].estimate == pytest.approx(expected, rel=1e-4)


def test_curve_and_null_distribution_give_the_p_value():
    analysis = crtnd.analyze(WEDGE, baseline=1, methods="score_exact")
    p_value = analysis["score_exact"].p_value
    assert analysis.p_value_curve("score_exact", [1])["p_value"][0] == p_value
    values, observed = diagnostics.null_distribution(analysis, "score_exact")
    assert np.mean(np.abs(values) >= abs(observed) - 1e-9) == p_value
    assert values.mean() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", ["dose_response", "dose_response_exact"])
def test_confidence_set_of_two_pieces_gives_its_rejected_range(method):
    table = parallel(0, 14, tests=3000)
    table["test_positive"] //= 1 + 3 * table["treated"]
    table["dose"] -= 0.55 * table["treated"]
    analysis = crtnd.analyze(table, dose="dose", methods=method)
    result = analysis[method]
    assert (result.ci_low, result.ci_high) == (-np.inf, np.inf)
    assert result.p_value < 0.05
    assert result.excluded_low < 0 < result.excluded_high
    ends = np.array([result.excluded_low, result.excluded_high])
    inside, outside = (analysis.p_value_curve(method, ends * k)["p_value"] for k in (0.999, 1.001))
    assert inside.max() <= 0.05 < outside.min()
    assert "two_pieces" in codes(analysis.notes)
    assert analysis.to_dict()["results"][0]["excluded_high"] == result.excluded_high
