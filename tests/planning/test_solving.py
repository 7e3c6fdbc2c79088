"""Solving for the cases, the clusters or the effect, and saying what was found."""

import numpy as np
import pytest
from helpers import BASELINE, ROOT, codes, command, refuses
from lessons.running import shown
from scipy.stats import norm

import crtnd
from crtnd.notebook import plan
from crtnd.planning.search import Search, cases_scale
from crtnd.simulation.performance import Moments, Tally

GUESS = {"cv": 0.4, "clusters": 24, "relative_risk": 0.6, "cases": 800, "methods": "log_contrast"}


def solve(**options):
    return crtnd.power(workers=1, **GUESS | options)


def power_at(**options):
    return solve(**options, target_power=None).to_frame()["power"][0]


def tally(share, count=2000):
    return Tally(Moments(count), rejected=round(share * count))


def test_search_finds_a_known_curves_answer_and_range():
    def simulate(cases, count):
        return tally(norm.cdf(np.sqrt(cases) / 10 - 1.96), count)

    search = Search(cases_scale(), 2000).find(0.8)
    request = next(search)
    with pytest.raises(StopIteration) as finished:
        while True:
            request = search.send(simulate(*request))
    found = finished.value.value
    margin = 1.96 * np.sqrt(0.16 / 2000)
    low, answer, high = 100 * (1.96 + norm.ppf([0.8 - margin, 0.8, 0.8 + margin])) ** 2
    assert found.value == pytest.approx(answer, rel=0.02)
    assert (found.low, found.high) == pytest.approx((low, high), rel=0.1)
    assert found.low < found.value < found.high


def test_searches_that_share_trials_give_the_answers_that_they_give_alone():
    methods = ["log_contrast", "log_contrast_exact"]
    options = {"clusters": 12, "relative_risk": 0.4, "replicates": 450, "power_only": True}
    alone = [solve(**options, methods=name).to_dict()["solved"][0] for name in methods]
    assert solve(**options, methods=methods).to_dict()["solved"] == alone


@pytest.mark.parametrize("seed", range(8))
def test_cases_needed_agree_with_the_table_where_the_curve_is_flat(seed):
    sizes = [400, 800, 1200, 1600, 3200, 6400]
    found = solve(cv=0.45, cases=sizes, seed=seed, replicates=300)
    table, (row,) = found.to_frame(), found.to_dict()["cases_needed"]
    short = table["cases"][table["power"] < 0.8].max()
    if short < max(sizes):
        assert short < row["cases"] <= min(size for size in sizes if size > short)
    else:
        assert row["cases"] is None or row["cases"] > short
    if row["cases"]:
        assert row["cases_low"] <= row["cases"] <= (row["cases_high"] or np.inf)


def test_clusters_needed_are_the_fewest_that_reach_the_target():
    options = ["--cv", 0.4, "--relative-risk", 0.6, "--cases", 800, "--methods", "log_contrast"]
    done = command("power", *options, "--solve", "clusters", "--workers", 1)
    (row,) = done.answer["solved"]
    assert power_at(clusters=row["clusters"] - 2) < 0.8 <= power_at(clusters=row["clusters"])
    assert done.answer["results"][0]["power"] == row["power"]
    assert "Solving for clusters" in done.message
    assert done.answer["cases_needed"] == []


@pytest.mark.parametrize(
    ("design", "unit"), [({"steps": "0,4,4,8", "clusters": 20}, 5), ({"treated_share": 1 / 3}, 3)]
)
def test_more_clusters_keep_the_designs_shape(design, unit):
    found = solve(**design, cases=5000, solve="clusters", replicates=300).solved
    assert found["clusters"][0] % unit == 0
    assert found["power"][0] >= 0.8


@pytest.mark.parametrize("given", [None, 1.2])
def test_weakest_effect_reaches_the_target(given):
    (row,) = solve(relative_risk=given, solve="relative-risk").to_dict()["solved"]
    risk = row["relative_risk"]
    assert (risk > 1) == bool(given)
    assert row["relative_risk_low"] <= risk <= row["relative_risk_high"]
    assert power_at(relative_risk=risk**0.9) < 0.8 <= power_at(relative_risk=risk)


def test_too_few_cases_are_blamed_and_more_mend_it():
    options = {"solve": "clusters", "clusters": None, "methods": "score", "replicates": 50}
    hopeless = solve(**options, cases=20)
    assert "out of reach" in repr(hopeless)
    assert "target_out_of_reach" in codes(hopeless.notes)
    assert solve(**options).solved["clusters"][0] < 50


@pytest.mark.parametrize(
    ("options", "code", "remedy"),
    [
        ({"icc": 0.02}, "conflicting_options", {"cv": None}),
        ({"observed_cases": 300}, "conflicting_options", {"cases": None}),
        ({"cv": None}, "variation_unknown", {"baseline": BASELINE}),
        ({"baseline": BASELINE}, "not_with_a_baseline", {"cv": None}),
        ({"raw_baseline": True}, "needs_baseline", {"raw_baseline": False}),
        ({"where": "year=2020"}, "needs_baseline", {"where": None}),
        ({"strata": "zone"}, "needs_baseline", {"strata": None}),
        ({"clusters": None}, "plan_incomplete", {"solve": "clusters"}),
        ({"cases": None, "solve": "clusters"}, "plan_incomplete", {"cases": 800}),
        ({"relative_risk": 1, "solve": "clusters"}, "no_effect_to_detect", {"relative_risk": 0.5}),
        ({"solve": "clusters", "target_power": None}, "plan_incomplete", {"target_power": 0.8}),
        ({"solve": "effect"}, "bad_choice", {"solve": "relative-risk"}),
        ({"autocorrelation": 0.5}, "needs_steps", {"steps": "0,12,12"}),
        ({"steps": "0,12,12", "washout": 1}, "washout_too_long", {"washout": 0}),
        (
            {"steps": "0,8,8,8", "washout": 1},
            "method_needs_every_period",
            {"methods": "score_exact"},
        ),
        ({"steps": "0,8,8", "treated_share": 0.5}, "conflicting_options", {"treated_share": None}),
        ({"cases": None, "observed_cases": 10.5}, "bad_whole_number", {"observed_cases": 11}),
        ({"replicates": 10**8}, "bad_whole_number", {"replicates": 5}),
    ],
)
def test_contradiction_and_its_remedy(options, code, remedy):
    with refuses(code):
        solve(**options)
    assert repr(solve(**options | remedy | {"replicates": 5, "power_only": True}))


def test_protocol_paragraph_is_true_of_the_run():
    design = {"steps": "0,8,8,8", "cases": None, "observed_cases": 900, "sensitivity": 0.9}
    found = solve(**design, level=0.9, replicates=100, seed=3, target_power=0.7)
    (row,), words = found.to_dict()["solved"], plan.protocol(found)
    for fact in (
        "100 trials for each setting, seed 3",
        "0, 8, 8 and 8 of the 24 clusters",
        "the log-contrast, with 0.5 added",
        "two-sided at the 10% level",
        "(CV) of 0.4",
        "0.80, which is assumed",
        "90% sensitivity and 100% specificity",
        f"70% power needs {row['cases']:,} observed cases",
    ):
        assert fact in words


@pytest.mark.notebook
@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"icc": 0.02, "solve": "clusters", "observed_cases": 400}, "clusters (Monte Carlo range"),
        ({"cases": None, "relative_risk": 0.95}, "no plan to constrain"),
        ({"cv": 0.3, "steps": [0, 3, 3, 3, 3], "washout": 1}, "washout of 1 period"),
        (
            {
                "data_file": str(crtnd.data_file("made_up_wards.csv")),
                "strata": "district",
                "limit": "past_incidence=2%",
                "solve": "relative-risk",
            },
            "allocations are within the limits",
        ),
    ],
)
def test_notebook_takes_each_kind_of_plan(parameters, words):
    quick = {"relative_risk": 0.5, "cases": 400, "replicates": 20}
    path = ROOT / "notebooks" / "trial_plan.ipynb"
    assert words in " ".join(shown(path, **quick | parameters))
