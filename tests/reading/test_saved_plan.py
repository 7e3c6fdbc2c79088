"""--strict, and the plan that --save-plan writes."""

import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import command, numbers, parallel, save, wedge
from reading.test_layouts import layouts, random_trial
from reading.writers import WRITERS, written

import crtnd

TITLES = {
    "cluster": ["cluster", "site", "Community"],
    "treated": ["treated", "arm", "Group"],
    "period": ["period", "wave", "time"],
}
PERIODS = [
    [1, 2, 3, 4],
    [0, 1, 2, 4],
    ["Nov 2023", "Dec 2023", "Feb 2024", "Mar 2024"],
    ["Q4 Y1", "Q1 Y2", "Q2 Y2", "Q3 Y2"],
    ["Jan 5, 2024", "Jan 12, 2024", "Jan 19, 2024", "Feb 2, 2024"],
]


def random_layout(rng):
    trial = random_trial(rng, periods=rng.choice([1, 4]))
    found = list(layouts(trial, rng).values())
    table, options = found[rng.integers(len(found))]
    if "period" in table:
        names = dict(enumerate(PERIODS[rng.integers(len(PERIODS))], 1))
        for title in table.columns.intersection(["period", "began"]):
            table[title] = table[title].map(names)
        options["washout"] = rng.integers(2)
    elif rng.random() < 0.5:
        table = pd.concat([table.assign(period=2020), table.assign(period=2021)])
        options["baseline"] = [None, 2020][rng.integers(2)]
    titles = {role: str(rng.choice(names)) for role, names in TITLES.items()}
    return table.rename(columns=titles).sample(frac=1, random_state=rng), options


@pytest.mark.parametrize("seed", range(16))
def test_saved_plan_gives_the_same_results_with_nothing_guessed(seed, tmp_path):
    rng, plan = np.random.default_rng(seed), tmp_path / "plans" / "plan.yaml"
    table, options = random_layout(rng)
    path = written(table, tmp_path, rng.choice(list(WRITERS)))
    first = crtnd.analyze(path, **options, methods="score", level=0.9, save_plan=plan)
    again = crtnd.analyze(analysis_plan=plan, strict=True)
    pd.testing.assert_frame_equal(numbers(again), numbers(first), check_exact=True)
    np.testing.assert_array_equal(again.trial.exposure, first.trial.exposure)
    np.testing.assert_array_equal(again.trial.before, first.trial.before)
    assert "guessed" not in {each["how"] for each in again.trial.reading}
    assert again.plan.overrides == ()


def test_strict_refusal_ends_with_the_options_that_declare_all():
    line = ["analyze", crtnd.data_file("made_up_stepped_wedge.csv"), "--methods", "score"]
    refusal = command(*line, "--strict").message
    assert "cluster column" in refusal
    assert "control label and period order" in refusal
    declared = command(*line, "--strict", *shlex.split(refusal.splitlines()[-1]))
    assert declared.answer["results"] == command(*line).answer["results"]


def test_saved_plan_replaces_only_its_own_kind_and_only_on_success(tmp_path):
    path, plan = save(parallel(), tmp_path / "t.csv"), tmp_path / "plan.yaml"
    with pytest.raises(crtnd.InputError, match="Choose another name"):
        crtnd.read_trial(path, save_plan=path)
    crtnd.read_trial(path, save_plan=plan)
    crtnd.analyze(path, methods="score", save_plan=plan)
    with pytest.raises(crtnd.InputError, match="no column"):
        crtnd.analyze(path, covariates="nothing", save_plan=plan)
    assert [each.method for each in crtnd.analyze(analysis_plan=plan).results] == ["score"]


def test_example_plan_is_saved_whole(tmp_path):
    example, plan = crtnd.data_file("example_plan.yaml"), tmp_path / "plan.yaml"
    quick = {"methods": "score_adjusted", "primary": "score_adjusted"}
    first = crtnd.analyze(analysis_plan=example, **quick, save_plan=plan)
    again = crtnd.analyze(analysis_plan=plan)
    assert vars(again.settings) == vars(first.settings)
    assert again.results == first.results


@pytest.mark.parametrize("title", ["kind", "age>=5"])
@pytest.mark.parametrize("kept", [["a", "b"], ["a, or so", "b"], "a, or so", ["<5", 2]], ids=str)
def test_rows_chosen_by_a_mapping_are_saved(title, kept, tmp_path):
    table = parallel(0, 36).assign(**{title: ["a", "b", "a, or so", "or so", "<5", "2"] * 6})
    path, plan = save(table, tmp_path / "trial.csv"), tmp_path / "plan.yaml"
    first = crtnd.analyze(path, where={title: kept}, methods="score", save_plan=plan)
    assert set(first.trial.clusters) == set(
        table["cluster"][table[title].isin(np.atleast_1d(kept))]
    )
    assert crtnd.analyze(analysis_plan=plan).trial.clusters == first.trial.clusters
    assert crtnd.analyze(analysis_plan=plan, where={title: kept}).plan.overrides == ()


@pytest.mark.parametrize("declared", [False, True])
def test_names_and_labels_with_commas_are_saved(declared, tmp_path):
    days = ["May 1, 2020", "June 1, 2020", "July 1, 2020"]
    table = wedge(0, [2, 9] * 5, 3)
    table["treated"] = table.groupby("cluster")["treated"].transform("max")
    table["treated"] = table["treated"].map({1: "nets, new", 0: "control"})
    table["period"] = table["period"].map(dict(enumerate(days, 1)))
    table["area, ha"] = table["cluster"].str[1:].astype(int) % 4
    table = table.rename(columns={"test_positive": "cases, all"})
    options = {"covariates": ["area, ha"], "baseline": days[:1], "methods": "score_adjusted"}
    options["columns"] = {"test_positive": "cases, all"}
    if declared:
        options |= {"treated_label": ["nets, new"], "period_order": days}
    path, plan = save(table, tmp_path / "trial.csv"), tmp_path / "plan.yaml"
    first = crtnd.analyze(path, **options, save_plan=plan)
    assert crtnd.analyze(analysis_plan=plan).results == first.results != ()
