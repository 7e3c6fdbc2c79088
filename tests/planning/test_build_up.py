"""Plans for an effect that builds up, and for the analyses that allow for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import command, follow, hard, parallel, refuses, save

import crtnd
from crtnd.options.planning import PowerOptions
from crtnd.planning.assumptions import assumptions
from crtnd.planning.planned import PlannedTrial
from crtnd.simulation import runner

GUESS = {"cv": 0.3, "clusters": 6, "relative_risk": 0.3, "cases": 900}
WEDGE = {"steps": [0, 2, 2, 2], "periods": 5}
PARALLEL = {"clusters": 8, "periods": 4}


def plan(baseline=None, **options):
    usual = GUESS | {"methods": "score_exact", "target_power": None, "replicates": 10}
    return crtnd.power(baseline, workers=1, **usual | options)


@pytest.mark.parametrize("design", [WEDGE, PARALLEL], ids=str)
def test_log_relative_risk_grows_in_equal_steps(design):
    asked = PowerOptions.checked(GUESS | design | {"cv": 0, "build_up": 3})
    trial = replace(assumptions(asked, None).trial, relative_risk=0.125, cases=1e9)
    batch = trial.draw(3, np.random.default_rng(0))
    times = batch.treated.cumsum(axis=2).astype(int)
    expected = 1e9 / times[0].size * np.array([1, 0.5, 0.25, 0.125, 0.125])[times]
    assert batch.positives.shape[2] == design["periods"]
    assert batch.positives == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("design", "analysis"),
    [
        (WEDGE, {}),
        (WEDGE, {"washout": 1}),
        (WEDGE, {"exposure_time": "2+"}),
        (WEDGE, {"exposure_time": "2-3", "washout": 1}),
        (PARALLEL, {}),
        (PARALLEL, {"washout": 2}),
        (PARALLEL, {"washout": 2, "methods": "log_contrast_exact"}),
        (PARALLEL, {"washout": 1, "methods": "score"}),
        (PARALLEL, {"exposure_time": "1-3"}),
    ],
    ids=str,
)
def test_a_simulated_trial_gets_the_p_value_and_estimate_of_analyze(design, analysis, monkeypatch):
    experiments = []
    fit_chunk = runner.Experiment.fit_chunk

    def recording(experiment, index):
        experiments.append(experiment)
        return fit_chunk(experiment, index)

    monkeypatch.setattr(runner.Experiment, "fit_chunk", recording)
    analysis = {"methods": "score_exact"} | analysis
    plan(**design, **analysis, build_up=3, relative_risk=0.6, replicates=1)
    (experiment,) = (x for x in experiments if x.wanted == "estimate" and x.truth)
    (fit,) = fit_chunk(experiment, 0)[0].values()

    rng = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0, 0)))
    batch = replace(experiment.scenario, washout=0).draw(1, rng)
    cluster, period = np.indices(batch.treated.shape[1:])
    columns = {"cluster": cluster, "period": period + 1, "treated": batch.treated}
    columns |= {"test_positive": batch.positives, "test_negative": batch.negatives}
    table = pd.DataFrame({name: values.ravel().astype(int) for name, values in columns.items()})
    expected = crtnd.analyze(table, **analysis).to_frame().iloc[0]
    assert fit.p_value[0] == pytest.approx(expected["p_value"], rel=1e-6)
    assert np.exp(fit.estimate[0]) == pytest.approx(expected["estimate"], rel=1e-4)


@pytest.mark.parametrize(
    ("analysis", "estimand", "words"),
    [
        ({"washout": 2}, 0.125, "after a washout of 2 periods"),
        ({"exposure_time": "3+"}, 0.125, "from treated period 3 on"),
        ({"exposure_time": "1-3"}, 0.25, "averaged over treated periods 1 to 3"),
        ({"exposure_time": 1}, 0.5, "in treated period 1"),
    ],
    ids=str,
)
def test_each_analysis_says_what_it_estimates_and_is_unbiased_for_that(analysis, estimand, words):
    options = {"steps": [0, 2, 2, 2, 0], "clusters": 8, "cv": 0.01, "cases": 1e6, "build_up": 3}
    found = plan(**options, **analysis, relative_risk=0.125)
    row = found.to_frame().iloc[0]
    assert row["estimand"] == pytest.approx(estimand)
    assert abs(row["bias"]) < 0.02
    assert words in " ".join(repr(found).split())
    assert not found.warnings


@pytest.fixture
def line(tmp_path):
    wards = parallel(0, 9).assign(cluster=lambda table: table["cluster"].map(hard))
    options = ["--relative-risk", 0.2, "--cases", 9000, "--replicates", 10, "--raw-baseline"]
    return ["power", save(wards, tmp_path / "it's, wards.csv"), *options, "--steps", "0,3,3,3"]


def test_an_analysis_that_assumes_an_immediate_effect_is_warned_of(line):
    line += ["--build-up", 2, "--methods", "score"]
    (plain,) = command(*line).answer["results"]
    (mended,) = follow("effect_still_building", *line).answer["results"]
    assert plain["estimand"] == mended["estimand"] == 0.2
    assert plain["bias"] > 0.3 > abs(mended["bias"])
    (warning,) = plan(**PARALLEL, build_up=9).warnings
    assert (warning.code, warning.remedies) == ("effect_still_building", [])


def test_remedies_of_a_window_that_the_plan_cannot_estimate(line):
    def settings(code, *options):
        return follow(code, *line, *options).answer["settings"]

    assert settings("window_unobserved", "--exposure-time", "2-9")["exposure_time"] == "2-3"
    assert settings("window_unobserved", "--exposure-time", "4+")["exposure_time"] == "3+"
    assert settings("window_in_washout", "--exposure-time", "1+", "--washout", 1)["washout"] == 0
    assert settings("more_steps_than_periods", "--periods", 2, "--methods", "score")["periods"] == 4
    exact = follow("window_needs_exact_score", *line, "--exposure-time", "2+", "--methods", "score")
    assert exact.answer["results"][0]["method"] == "score_exact"


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"build_up": 3}, "no_periods"),
        ({"washout": 1}, "no_periods"),
        ({"exposure_time": "2+"}, "no_periods"),
        ({"periods": 3, "washout": 3}, "washout_too_long"),
        ({"periods": 3, "exposure_time": "4-2"}, "bad_exposure_time"),
        ({"periods": 1000}, "too_large"),
        ({"steps": "3,0,3", "periods": 6, "washout": 1, "exposure_time": 3}, "window_confounded"),
    ],
    ids=str,
)
def test_refusal_comes_before_the_simulation(options, code):
    with refuses(code):
        plan(**options, replicates=10_000_000)


@pytest.mark.parametrize("design", [{"strata": "zone"}, {"constrained": True}], ids=str)
def test_parallel_periods_keep_the_strata_or_the_constrained_set(design, monkeypatch):
    wards = parallel(0, 10).assign(zone=[0] * 4 + [1] * 6)
    allowed = crtnd.randomize(wards, treated=5, strata="zone", seed=0).allocations
    options = design if "strata" in design else {"allocations": allowed}
    batches = []
    draw = PlannedTrial.draw
    monkeypatch.setattr(PlannedTrial, "draw", lambda *x: batches.append(draw(*x)) or batches[-1])
    found = plan(wards, cv=None, clusters=None, periods=3, methods="score,score_exact", **options)
    arms = {tuple(each) for batch in batches if batch.has_periods for each in batch.treated[..., 2]}
    assert len(arms) > 5
    assert arms <= set(map(tuple, allowed.to_numpy()))
    assert (found.to_frame()["failed"] == 0).all()
    assert found.to_dict()["settings"]["design"] in ("stratified", "listed")


@pytest.mark.parametrize(("sensitivity", "specificity"), [(0.5, 0.5), (0.9, 0.05), (0.35, 0.65)])
def test_a_test_no_better_than_chance_is_refused(sensitivity, specificity):
    accuracy = {"sensitivity": sensitivity, "specificity": specificity}
    with refuses("uninformative_test"):
        plan(**accuracy)
    with refuses("uninformative_test"):
        crtnd.simulate("parallel", **accuracy)
    assert (
        plan(sensitivity=sensitivity + 0.06, specificity=specificity).to_frame()["failed"][0] == 0
    )


@pytest.mark.parametrize(
    ("risks", "title"), [(0.5, "Power"), (1, "Type I error"), ("1,0.5", "Power or type I error")]
)
def test_rejections_without_an_effect_are_not_called_power(risks, title):
    assert f"  {title}  " in repr(plan(relative_risk=risks, methods="log_contrast"))
