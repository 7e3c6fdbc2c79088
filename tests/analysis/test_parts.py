"""Endpoints, subgroups and the checks that a trial's report makes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import allocations, parallel, participants, wedge
from statsmodels.stats.anova import anova_lm

import crtnd
from crtnd import diagnostics
from crtnd.analysis.correlation import coefficients_of_variation, correlations
from crtnd.core import modification
from crtnd.core.batch import Batch


def enrolled(table, seed=0):
    people, rng = participants(table, seed), np.random.default_rng(seed)
    people["serotype"] = rng.choice(["A", "B", ""], len(people), p=[0.6, 0.3, 0.1])
    people["admitted"] = rng.choice(["yes", "no"], len(people), p=[0.3, 0.7])
    people["sex"] = rng.choice(["f", "m"], len(people))
    people["site"] = np.where(people["cluster"].str[1:].astype(int) % 2, "odd", "even")
    return people


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (parallel(0, 16), {}),
        (parallel(1, 16), {"methods": "score_adjusted,log_contrast_exact", "covariates": "x1"}),
        (wedge(0, [2, 3, 4, 5] * 3).drop(index=[7, 21]), {}),
    ],
    ids=["parallel", "other methods", "incomplete wedge"],
)
def test_each_part_equals_its_counts_analysed_alone(table, options):
    people = enrolled(table)
    found = crtnd.analyze(people, endpoints="serotype,admitted", subgroups="sex,site", **options)
    negative = people["result"] == "negative"
    # A negative stays one, though some have a serotype or were admitted.
    alone = {
        "A": negative | (people["serotype"] == "A"),
        "B": negative | (people["serotype"] == "B"),
        "admitted": negative | (people["admitted"] == "yes"),
    }
    alone |= {sex: people["sex"] == sex for sex in "fm"}
    alone |= {site: people["site"] == site for site in ("even", "odd")}
    parts = {
        p.keys.get("endpoint") or p.keys["level"]: p for p in found.endpoints + found.subgroups
    }
    assert set(parts) == set(alone)
    for name, rows in alone.items():
        expected = crtnd.analyze(people[rows], **{"methods": "score"} | options)
        assert parts[name].results == expected.results != ()


def test_counts_of_an_endpoint():
    table = parallel().assign(severe=lambda t: t["test_positive"] // 4)
    (row,) = crtnd.analyze(table, endpoints="severe").to_dict()["endpoints"]
    alone = crtnd.analyze(table.assign(test_positive=table["severe"]), methods="score")
    assert row["endpoint"] == "severe"
    assert alone.to_dict()["results"][0].items() <= row.items()


def test_subgroup_in_one_arm_gets_a_reason():
    table = parallel().assign(group=lambda t: np.where(t["treated"] == 1, "a", "b"))
    analysis = crtnd.analyze(table, subgroups="group")
    assert [part.skipped["score"].code for part in analysis.subgroups] == ["one_arm"] * 2
    assert analysis.to_dict()["interactions"] == [{"column": "group", "p_value": None}]


def subgroup_trials(of_clusters, risks, trials=2000):
    """Whole counts in 24 uneven clusters, whose subgroups also differ from cluster to cluster."""
    rng, shape = np.random.default_rng(13), (trials, 24)
    arm = rng.permuted(np.tile([1.0, 0.0], (trials, 12)), axis=1)
    size, level = rng.gamma(4, 30, shape), rng.normal(-2, 0.4, shape)
    batches = []
    for group, risk in enumerate(risks):
        mean = size * (2 * (np.arange(24) % 2 == group) if of_clusters else 1)
        odds = np.exp(level + 0.3 * group + rng.normal(0, 0.3, shape)) * risk**arm
        batches.append(Batch(rng.poisson(mean * odds) * 1.0, rng.poisson(mean) * 1.0, arm))
    return batches


@pytest.mark.parametrize("of_clusters", [False, True], ids=["participants", "clusters"])
def test_interaction_keeps_its_level_and_has_power(of_clusters):
    assert (
        0.03
        <= (modification.interaction(subgroup_trials(of_clusters, [0.4, 0.4])) <= 0.05).mean()
        <= 0.07
    )
    assert (
        modification.interaction(subgroup_trials(of_clusters, [1, 0.2], 200)) <= 0.05
    ).mean() > 0.6


def test_intracluster_correlation_is_that_of_an_analysis_of_variance():
    people = participants(parallel(0, 8, tests=40)).assign(
        y=lambda t: 1.0 * (t["result"] == "positive")
    )
    by_arm, by_cluster = (smf.ols(f"y ~ C({x})", people).fit() for x in ("treated", "cluster"))
    between = anova_lm(by_arm, by_cluster)["ss_diff"].iloc[1] / 6
    sizes = people.groupby(["treated", "cluster"]).size()
    size = (
        sizes.sum() - ((sizes**2).groupby(level=0).sum() / sizes.groupby(level=0).sum()).sum()
    ) / 6
    expected = (between - by_cluster.mse_resid) / (between + (size - 1) * by_cluster.mse_resid)
    within, _ = correlations(crtnd.read_trial(people).batch, 0.95)
    assert within.estimate == pytest.approx(expected)


@pytest.mark.parametrize("is_rate", [False, True])
@pytest.mark.parametrize("k", [0, 0.4])
def test_coefficient_of_variation_is_net_of_sampling_error(k, is_rate):
    rng, arm = np.random.default_rng(0), np.arange(4000) % 2.0
    sizes = rng.integers(20, 200, len(arm))
    risk = 0.2 * 0.5**arm * (1 + k * rng.choice([-1, 1], len(arm)))
    positives = rng.poisson(sizes * risk) if is_rate else rng.binomial(sizes, risk)
    negatives = sizes if is_rate else sizes - positives
    batch = Batch(1.0 * positives[None], 1.0 * negatives[None], arm[None], is_rate=is_rate)
    in_risk, in_size = coefficients_of_variation(batch)
    assert in_risk**2 == pytest.approx(k**2, abs=0.008)
    assert in_size == pytest.approx(sizes.std(ddof=1) / sizes.mean())


def test_care_seeking_by_brute_force():
    table = parallel(2, 9, 4)
    negatives, arm = table["test_negative"].to_numpy(), table["treated"].to_numpy()
    means = pd.Series(negatives).groupby(arm).mean()
    gaps = [negatives[a == 1].mean() - negatives[a == 0].mean() for a in allocations(9, 4)]
    check = diagnostics.care_seeking(crtnd.analyze(table))
    assert check.ratio == pytest.approx(means[1] / means[0])
    assert check.p_value == pytest.approx(np.mean(np.abs(gaps) >= abs(means[1] - means[0]) - 1e-9))


def bands_of_person_time(unit):
    table = parallel().drop(columns="test_negative")
    young = table.assign(person_years=900 * unit, age=10.0, sex="f")
    old = table.assign(person_years=300 * unit, age=30.0, sex="m", dose=table["dose"] / 2)
    old.loc[0, ["age", "sex", "test_positive"]] = None, None, 7
    return pd.concat([young, old, young[:1].assign(sex="x", test_positive=5)])


@pytest.mark.parametrize(("unit", "lost"), [(1, "300"), (0.001, "0.30")])
def test_person_time_is_never_added_to_people(unit, lost):
    options = {"dose": "dose", "methods": "dose_response"}
    named = {"covariates": "age", "subgroups": "sex", "where": "sex!=x"}
    analysis = crtnd.analyze(bands_of_person_time(unit), sum_rows=True, **options, **named)
    whole = bands_of_person_time(unit).query("sex != 'x'")
    whole["dose"] *= whole["person_years"] / (1200 * unit)
    columns = ["test_positive", "person_years", "dose"]
    whole = whole.groupby(["cluster", "treated"], as_index=False)[columns].sum()
    expected = crtnd.analyze(whole, **options)["dose_response"].estimate
    assert analysis["dose_response"].estimate == pytest.approx(expected)
    said = " ".join([*analysis.warnings_about("subgroups"), *analysis.notes, *analysis.trial.notes])
    assert [each.kind for each in analysis.warnings_about("subgroups")] == ["missing_subgroup"]
    assert f"missing for 7 cases and {lost} units of person-time" in said
    assert f"over its person-time, without the {lost} of" in said
    assert "5 cases in the" in said
    assert "participant" not in said
