"""What a plan takes its clusters to be: guessed, or estimated from a noisy baseline."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, ROOT, codes, command, participants, save
from scipy.stats import norm, t

import crtnd
from crtnd.options.planning import PowerOptions
from crtnd.planning.assumptions import assumptions
from crtnd.planning.variation import fit_spread
from crtnd.reading.planning_table import read_baseline
from crtnd.reading.table.roles import COUNTS

STORED = ROOT / "tests" / "stored"


def plan(baseline=None, **options):
    usual = {"relative_risk": 0.5, "cases": 600, "methods": "log_contrast", "target_power": None}
    return crtnd.power(baseline, workers=1, **usual | options)


def power_of(baseline=None, **options):
    return plan(baseline, power_only=True, **options).to_frame()["power"][0]


def drawn(baseline=None, count=400, effect=1.0, size=600, **options):
    """The simulated trials themselves."""
    table = None if baseline is None else read_baseline(baseline, COUNTS)
    trial = assumptions(PowerOptions.checked(options), table).trial
    trial = type(trial)(**vars(trial) | {"relative_risk": effect, "cases": size})
    return trial.draw(count, np.random.default_rng(0))


def test_raw_baseline_gives_the_last_releases_numbers():
    then = json.loads((STORED / "release_2" / "power.json").read_text(encoding="utf-8"))
    options = ["--relative-risk", 0.5, "--cases", "100,400", "--replicates", 200, "--workers", 1]
    now = command("power", STORED / "format_1" / "trial.csv", *options, "--raw-baseline").answer
    for part in ("results", "cases_needed"):
        rows = [row for row in now[part] if row["method"] != "score_exact"]
        for earlier, later in zip(then[part], rows, strict=True):
            assert {key: later[key] for key in earlier} == pytest.approx(earlier)
    assert then["settings"].items() <= now["settings"].items()


@pytest.mark.parametrize("variation", [{"cv": 0.4}, {"icc": 0.4**2 * 0.2 * 0.8}])
def test_with_no_table_power_is_that_of_the_closed_formula(variation):
    clusters, cases, ratio, risk = 60, 6000, 4, 0.75
    positives = cases / clusters
    # E(1/Y) is 1 + k² times 1/E(Y), for lognormal odds.
    noise = (1 + 0.4**2) * (1 + 1 / risk) / (2 * positives) + 1 / (ratio * positives)
    std_error = np.sqrt(4 * (np.log(1 + 0.4**2) + noise) / clusters)
    expected = t.sf(norm.ppf(0.975) + np.log(risk) / std_error, clusters - 2)
    options = {"clusters": clusters, "cases": cases, "negatives_per_case": ratio}
    found = power_of(**variation, **options, relative_risk=risk, replicates=10_000)
    assert 0.6 < expected < 0.9
    assert found == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) / 10_000))


def test_guessed_clusters_vary_and_drift_as_asked():
    options = {"cv": 0.5, "size_cv": 0.7, "negatives_per_case": 3, "autocorrelation": 0.6}
    batch = drawn(count=20, size=1e9, steps=[0, 200, 200], **options)
    odds, sizes = batch.positives / batch.negatives, batch.negatives.sum(axis=2)
    assert odds.std() / odds.mean() == pytest.approx(0.5, abs=0.02)
    assert sizes.std() / sizes.mean() == pytest.approx(0.7, abs=0.02)
    assert batch.negatives.sum() / batch.positives.sum() == pytest.approx(3, rel=1e-3)
    assert np.corrcoef(np.log(odds).reshape(-1, 3).T)[0, 2] == pytest.approx(0.6, abs=0.03)


def test_noisy_baselines_give_the_power_of_the_true_means():
    truth, rng = pd.read_csv(BASELINE), np.random.default_rng(0)
    counts = ["test_positive", "test_negative"]
    means = truth[counts] * 300 / truth["test_positive"].sum()
    noisy = [truth.assign(**pd.DataFrame(rng.poisson(means), columns=counts)) for _ in range(20)]
    expected = power_of(truth, raw_baseline=True, replicates=4000)
    denoised, raw = (
        np.mean([power_of(each, raw_baseline=raw, replicates=300) for each in noisy])
        for raw in (False, True)
    )
    assert denoised == pytest.approx(expected, abs=0.05)
    assert raw < expected - 0.05


@pytest.mark.parametrize(("ratio", "autocorrelation"), [(10, 0.9), (1, 0.4)])
def test_variation_and_drift_are_recovered(ratio, autocorrelation):
    options = {"cv": 0.4, "size_cv": 0.5, "autocorrelation": autocorrelation}
    batch = drawn(count=1, size=40_000, steps=[0, 0, 200, 200], negatives_per_case=ratio, **options)
    spread = fit_spread(batch.positives[0].T, batch.negatives[0].T)
    low, high = spread.cv_interval()
    assert 0.33 < low < spread.cv() < high < 0.47
    assert spread.autocorrelation() == pytest.approx(autocorrelation, abs=0.08)


def test_power_falls_from_one_end_of_the_cvs_interval_to_the_other():
    found = plan(BASELINE, replicates=500)
    row, facts = found.to_frame().iloc[0], found.to_dict()["variation"]
    assert row["power_at_cv_low"] > row["power"] + 0.05 > row["power_at_cv_high"] + 0.1
    assert f"{facts['cv']:.2f} (95% CI {facts['cv_low']:.2f} to" in " ".join(repr(found).split())


def test_identical_clusters_and_a_zero_count_are_no_trouble():
    table = pd.DataFrame({"cluster": range(12), "test_positive": 2, "test_negative": 20})
    table.loc[0, "test_positive"] = 0
    found = plan(table, relative_risk=0.8, replicates=500)
    assert found.to_dict()["variation"]["cv"] == 0
    assert found.to_frame()["zero_cell_share"][0] == 0
    assert found.to_frame()["power_at_cv_high"][0] < found.to_frame()["power"][0]
    assert found.warnings[0].code == "baseline_uninformative"
    assert not plan(table * 20, methods="score_exact", replicates=20).warnings
    assert "baseline_zero_count" in codes(plan(table, raw_baseline=True, replicates=20).warnings)


@pytest.mark.parametrize("option", ["covariates", "strata"])
def test_what_explains_the_clusters_still_does_once_the_noise_is_out(option):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"cluster": range(40), "zone": [0, 1] * 20, "test_negative": 100})
    table["test_positive"] = rng.poisson(4 + 8 * table["zone"])
    batch = drawn(table, size=1e8, **{option: "zone"})
    contrasts = batch.log_contrast
    assert contrasts[:, 1::2].mean() - contrasts[:, ::2].mean() == pytest.approx(np.log(3), abs=0.2)
    assert contrasts[:, ::2].std(axis=1).mean() < 0.2


def test_a_trial_runs_until_it_has_its_cases():
    options = {"observed_cases": 300, "effect": 0.2, "size": 300}
    fixed, usual = (drawn(BASELINE, **options, negatives_per_case=ratio) for ratio in (4, None))
    assert (fixed.positives.sum(axis=1) == 300).all()
    assert fixed.negatives.sum(axis=1).mean() == pytest.approx(1200, rel=0.01)
    # With fewer cases a day, it takes longer, and gathers more negatives on the way.
    assert usual.negatives.sum(axis=1).mean() == pytest.approx(300 * 6088 / 574 / 0.6, rel=0.03)


def test_strata_and_washout_are_those_of_the_analysis():
    table = pd.read_csv(BASELINE).assign(zone=lambda t: t.index % 4)
    batch = drawn(table, size=1e6, strata="zone", steps=[0, 8, 8, 8], washout=1)
    for zone in range(4):
        assert (batch.treated[:, batch.strata == zone].sum(axis=1) == [0, 2, 4, 6]).all()
    first_treated = np.diff(batch.treated, prepend=0) == 1
    assert (batch.observed == ~first_treated).all()


def test_a_wedges_list_is_drawn_from_with_or_without_its_steps():
    table = pd.read_csv(BASELINE).head(8).assign(zone=[0, 1] * 4)
    draw = crtnd.randomize(table, steps="0,2,2,2", balance="population", strata="zone", seed=1)
    options = {"allocations": draw.allocations, "strata": "zone"}
    starts = 5 - drawn(table, **options).treated.sum(axis=2)
    assert set(map(tuple, starts)) == set(map(tuple, draw.allocations.fillna(5).to_numpy()))
    options |= {"methods": "score_exact", "replicates": 20}
    unsaid, said = plan(table, **options), plan(table, **options, steps="0,2,2,2")
    assert unsaid.to_dict()["results"] == said.to_dict()["results"]
    assert codes(unsaid.warnings) == ["periods_guessed_from_allocations"]
    assert not said.warnings


def history():
    wide = pd.read_csv(crtnd.data_file("yogyakarta_history.csv"))
    long = wide.melt(["cluster", "ofi_2014_15"], var_name="period", value_name="test_positive")
    return long.rename(columns={"ofi_2014_15": "test_negative"})


def test_dufault_and_jewells_powers():
    options = {"cases": None, "observed_cases": 1000, "negatives_per_case": 4, "replicates": 10_000}
    options |= {"raw_baseline": True, "methods": "odds_ratio_jewell"}
    found = plan(history(), relative_risk=[1, 0.6, 0.5], **options).to_frame()
    assert list(found["power"]) == pytest.approx([0.074, 0.547, 0.791], abs=0.03)


def test_drift_is_estimated_from_periods_and_otherwise_said_to_be_assumed():
    options = {"steps": "0,8,8,8", "methods": "score_exact", "replicates": 20, "power_only": True}
    estimated, assumed = (plan(table, **options) for table in (history(), BASELINE))
    assert estimated.to_dict()["variation"]["autocorrelation"] == pytest.approx(0.91, abs=0.02)
    assert "0.80, which is assumed" in " ".join(repr(assumed).split())


def test_a_parallel_trial_follows_one_of_the_periods():
    table = pd.DataFrame({"cluster": [*range(6)] * 3, "year": np.repeat([2020, 2021, 2022], 6)})
    table = table.assign(test_positive=[50] * 6 + [10, 90] * 3 + [0] * 6, test_negative=500)
    spreads = drawn(table, size=1e8, raw_baseline=True).log_contrast.std(axis=1)
    assert set(spreads.round(1)) == {0, 1.1}
    assert (spreads > 1).mean() == pytest.approx(0.5, abs=0.08)


def test_participants_give_the_plan_of_their_counts(tmp_path):
    counts = pd.read_csv(BASELINE).head(10)
    path = save(participants(counts), tmp_path / "patients.csv")
    options = {"covariates": "population", "methods": "covariate_adjusted", "replicates": 100}
    assert (
        plan(path, **options).to_dict()["results"] == plan(counts, **options).to_dict()["results"]
    )
