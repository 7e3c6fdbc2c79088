"""The exact score tests: against a literal implementation's answers, and against enumeration."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, command

from crtnd.core import exact
from crtnd.core.batch import Batch
from crtnd.core.designs import Listed, Shuffled
from crtnd.core.exact import Randomization
from crtnd.core.methods import PARALLEL
from crtnd.core.sums import Packed

FOLDER = ROOT / "tests" / "exact_cases"
CASES = json.loads((FOLDER / "cases.json").read_text())
STARTS = np.array([1, 1, 2, 2, 3, 3])
ZONES = np.array([0, 1, 0, 1, 0, 1])
ARMS = np.arange(8) % 2
LISTS = np.random.default_rng(0).permuted(np.tile(ARMS, (90, 1)), axis=1)
ROLLOUTS = np.random.default_rng(0).permuted(np.tile(STARTS, (70, 1)), axis=1)
DESIGNS = {
    "parallel": Shuffled(ARMS),
    "unequal": Shuffled.complete(9, 3),
    "pairs": Shuffled(np.arange(12) % 2, np.arange(12) // 2),
    "uneven strata": Shuffled(np.array([1, 0, 0, 0, 1, 1, 0, 1, 0]), np.arange(9) // 4),
    "listed": Listed(LISTS),
    "baseline": Shuffled(np.outer(ARMS, [0, 1])),
    "by month": Shuffled(np.outer(ARMS, [1, 1, 1])),
    "wedge": Shuffled.stepped([0, 2, 2, 2]),
    "stratified wedge": Shuffled(STARTS[:, None] <= np.arange(4), ZONES),
    "listed wedge": Listed.stepped(ROLLOUTS, 4),
    "crossover": Shuffled(np.column_stack([ARMS, 1 - ARMS])),
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: " ".join([case["file"], *case["options"]]))
def test_case(case, monkeypatch):
    monkeypatch.chdir(FOLDER)
    # Where the rule would choose another method, that one is not among these.
    methods = ("--methods", f"{case.get('method', 'score')},score")
    done = command("analyze", case["file"], *case["options"], *methods)
    if "refusal" in case:
        assert done.status == 2
        assert case["refusal"] in done.message
        return
    if "primary" in case:
        assert done.answer["primary"] == case["primary"]
    result = done.answer["results"][0]
    assert result["method"] == case["method"]
    for key in case.keys() & {"estimate", "ci_low", "ci_high", "p_value"}:
        assert result[key] == pytest.approx(case[key], rel=2e-4), key


def sparse_cells(shape, seed):
    """A table with zeros and a gap, whose clusters differ."""
    rng = np.random.default_rng(seed)
    level = rng.lognormal(0, 0.8, shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    positives, negatives = rng.poisson(1.5 * level, shape), rng.poisson(20, shape)
    positives.flat[1] = negatives.flat[2] = positives.flat[3] = negatives.flat[3] = 0
    return positives.astype(float), negatives.astype(float)


@pytest.mark.parametrize("method", ["score_exact", "score_adjusted_exact", "dose_score_exact"])
@pytest.mark.parametrize("name", DESIGNS)
def test_share_of_allocations_that_reject_is_never_above_alpha(name, method):
    design, rng = DESIGNS[name], np.random.default_rng(1)
    treated = design.enumerate().astype(float)
    positives, negatives = (
        np.broadcast_to(x, treated.shape) for x in sparse_cells(design.shape, 2)
    )
    covariate = rng.normal(size=(1, design.shape[0], 1))
    batch = Batch(positives, negatives, treated, covariate, treated + rng.random(design.shape) / 4)
    fits = PARALLEL[method].fit(batch, randomization=Randomization(design), wanted="test")
    assert fits.answered.mean() > 0.9
    p_values = np.nan_to_num(fits.p_value, nan=1)
    assert len(np.unique(p_values)) > design.size / 6
    for alpha in np.unique(p_values):
        assert np.mean(p_values <= alpha) <= alpha + 1e-12


def trials(design, count, seed, risk=0.5, cases=6):
    rng = np.random.default_rng(seed)
    treated = design.draw(count, rng).astype(float)
    level = rng.lognormal(0, 0.5, treated.shape[:2]).reshape(count, design.shape[0], -1)
    means = (cases * level * risk ** treated.reshape(*level.shape[:2], -1)).reshape(treated.shape)
    negatives = rng.poisson(60, treated.shape)
    return Batch(rng.poisson(means).astype(float), negatives.astype(float), treated)


@pytest.mark.parametrize("name", ["parallel", "listed wedge", "crossover"])
def test_interval_is_where_the_p_value_first_falls_and_a_batch_equals_its_trials(name):
    design, method = DESIGNS[name], PARALLEL["score_exact"]
    batch, randomization = trials(design, 3, seed=3), Randomization(design)
    fits = method.fit(batch, 0.8, randomization)
    alone = method.fit(batch.select(slice(2, 3)), 0.8, randomization)
    assert (alone.low[0], alone.high[0]) == pytest.approx((fits.low[2], fits.high[2]), abs=1e-4)
    for i in range(3):
        nulls = np.add([fits.low[i], fits.high[i]], [[1e-3, -1e-3], [-1e-3, 1e-3]])
        inside, outside = (
            method.p_curve(batch.select(slice(i, i + 1)), randomization, row) for row in nulls
        )
        assert inside.min() > 0.2 >= outside.max()


def test_interval_never_holds_a_rejected_null():
    design = Shuffled.complete(10, 5)
    fits = PARALLEL["score_exact"].fit(trials(design, 150, 4, 0.2, 2), 0.95, Randomization(design))
    rejected = fits.p_value <= 0.05
    assert 0.1 < rejected.mean() < 0.9
    assert ((fits.high <= 0) | (fits.low >= 0))[rejected].all()
    assert np.isinf(fits.estimate).any()


@pytest.mark.parametrize("name", ["unequal", "pairs", "uneven strata", "wedge", "stratified wedge"])
def test_counting_by_halves_equals_counting_every_sum(name, monkeypatch):
    design, method = DESIGNS[name], PARALLEL["score_exact"]
    batch, randomization = trials(design, 20, seed=5, cases=1), Randomization(design)
    plainly = method.fit(batch, randomization=randomization, wanted="test").p_value
    monkeypatch.setattr(exact, "MOST_SUMS", 0)
    by_halves = method.fit(batch, randomization=randomization, wanted="test").p_value
    np.testing.assert_array_equal(by_halves, plainly)


@pytest.mark.parametrize("groups", [1, 2, 3, 9, 16, 17, 300])
def test_packed_sums_are_the_plain_ones(groups):
    rng = np.random.default_rng(groups)
    allocations, scores = rng.integers(groups, size=(40, 13)), rng.normal(size=(3, 13, groups))
    packed = Packed([allocations[:25], allocations[25:]], 40, 13, groups)
    np.testing.assert_allclose(packed.sums(scores), scores[:, range(13), allocations].sum(axis=2))


def test_sampled_p_value_is_within_its_error_of_the_enumerated_one():
    design, method = Shuffled.stepped([0, 3, 3, 3]), PARALLEL["score_exact"]
    batch = trials(design, 10, seed=6, risk=0.7)
    whole = method.fit(batch, randomization=Randomization(design), wanted="test").p_value
    sample = Randomization(design, draws=19_999, limit=0)
    sampled = method.fit(batch, randomization=sample, wanted="test").p_value
    assert (np.abs(sampled - whole) < 4 * np.sqrt(whole * (1 - whole) / 19_999) + 1e-4).all()


def test_dose_is_the_arm_in_other_units():
    design = DESIGNS["wedge"]
    batch, randomization = trials(design, 3, seed=7), Randomization(design)
    by_arm = PARALLEL["score_exact"].fit(batch, 0.8, randomization)
    dosed = replace(batch, dose=3 - 250 * batch.treated)
    by_dose = PARALLEL["dose_score_exact"].fit(dosed, 0.8, randomization)
    found = -250 * np.array([by_dose.estimate, by_dose.high, by_dose.low])
    np.testing.assert_allclose(found, [by_arm.estimate, by_arm.low, by_arm.high], atol=1e-3)


@pytest.mark.parametrize("method", ["score", "score_exact"])
def test_rate_is_the_limit_of_very_many_negatives(method):
    design = DESIGNS["wedge"]
    batch, randomization = trials(design, 3, seed=8), Randomization(design)
    in_years = replace(batch, negatives=batch.negatives / 1000, is_rate=True)
    crowded = replace(batch, negatives=batch.negatives * 1e6)
    rate, limit = (PARALLEL[method].fit(each, 0.8, randomization) for each in (in_years, crowded))
    for name in ("estimate", "low", "high", "p_value"):
        np.testing.assert_allclose(getattr(rate, name), getattr(limit, name), atol=1e-3)
