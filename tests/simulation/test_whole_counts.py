"""Simulated trials with integer counts, some of them zero."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import crtnd
from crtnd.core.batch import Batch, Estimates
from crtnd.core.designs import Listed, Shuffled
from crtnd.core.exact import Randomization
from crtnd.core.methods import PARALLEL, WEDGE
from crtnd.simulation import scenarios
from crtnd.simulation.performance import Tally
from crtnd.simulation.runner import EMPTY_ARM, EMPTY_CLUSTER, Experiment


@pytest.mark.parametrize("study", [scenarios.parallel, scenarios.stepped_wedge])
def test_counts_are_poisson_around_the_papers(study):
    scenario, rng = replace(study(), relative_risk=0.5), np.random.default_rng(0)
    paper, whole = scenario.draw(4000, rng), replace(scenario, whole_counts=True).draw(4000, rng)
    for ours, theirs in ((whole.positives, paper.positives), (whole.negatives, paper.negatives)):
        assert np.array_equal(ours, np.rint(ours))
        error = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / 4000)
        assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 5 * error).all()
    untreated = whole.negatives.reshape(4000, -1)[whole.treated.reshape(4000, -1)[:, 0] == 0, 0]
    assert untreated.var() == pytest.approx(untreated.mean(), rel=0.15)


def test_output_says_which_counts_it_assumes():
    paper, whole = (
        crtnd.simulate("parallel", relative_risk=0.6, replicates=200, whole_counts=flag)
        for flag in (False, True)
    )
    assert paper.notes[-1].code == "fractional_counts"
    assert whole.notes[-1].code == "integer_counts"
    failed = whole.to_frame().set_index("method")["failed"]
    assert failed["score"] == 0
    assert failed["log_contrast"] > 100


def test_infinite_estimate_counts_for_coverage_but_not_bias():
    low, high = np.array([-np.inf, -1, 1]), np.array([0.5, 1, 3])
    fits = Estimates(np.array([-np.inf, 0, 2]), None, low, high, np.array([0.2, 1, 0.01]))
    tally = Tally.of(fits, 0, 0.95)
    assert tally.replicates == 3
    measures = [tally.measures()[name] for name in ("bias", "coverage", "rejection")]
    assert measures == pytest.approx([1, 2 / 3, 1 / 3])


@dataclass
class Fixed:
    """A scenario that always gives the same data sets."""

    design: object
    batch: Batch
    relative_risk: float = 1.0

    def draw(self, count, rng):
        return self.batch


def with_empty_cells(design, count=16):
    rng = np.random.default_rng(0)
    treated = design.draw(count, rng).astype(float)
    size = 8 * (rng.random(treated.shape) > 0.1)
    size[0][treated[0] == 1] = 0
    counts = (rng.poisson(size * share).astype(float) for share in (0.4, 3))
    return Batch(*counts, treated, rng.normal(size=(1, design.shape[0], 1)))


def fits_of(design, batch, name):
    experiment = Experiment(Fixed(design, batch), (name,), len(batch), 0, zero_correction=0.5)
    return experiment.fit_chunk(0)[0][name]


@pytest.mark.parametrize("name", [name for name in PARALLEL if not PARALLEL[name].needs_dose])
def test_empty_cluster_is_left_out(name):
    design, method = Shuffled.complete(12, 6), PARALLEL[name]
    batch = with_empty_cells(design, 5 if method.uses_every_cell else 16)
    fits = fits_of(design, batch, name)
    assert not fits.answered[0]
    assert fits.answered.sum() >= 3
    for i in range(1, len(batch)):
        seen = batch.observed[i]
        cells = (x[i, seen][None] for x in (batch.positives, batch.negatives, batch.treated))
        alone = Batch(*cells, batch.covariates[:, seen])
        if method.needs_log_contrast and alone.has_zero_cell[0]:
            alone = alone.plus(0.5)
        expected = method.fit(alone, randomization=Randomization(Shuffled(alone.treated[0])))
        assert [fits.low[i], fits.p_value[i]] == pytest.approx(
            [expected.low[0], expected.p_value[0]], abs=1e-6, nan_ok=True
        )


def test_reasons_for_no_estimate_are_given():
    design = Shuffled.complete(8, 4)
    batch, listed = with_empty_cells(design), Listed(design.enumerate())
    assert fits_of(design, batch, "log_contrast").failures[EMPTY_ARM][0]
    failures = fits_of(listed, batch, "log_contrast_exact").failures
    assert np.array_equal(failures[EMPTY_CLUSTER], ~batch.observed.all(axis=1))


def test_zero_correction_does_not_fill_a_wedges_gaps():
    design = Shuffled.stepped([0, 3, 3, 3])
    batch = with_empty_cells(design, 40)
    complete = batch.observed[..., 1:3].all(axis=(1, 2))
    assert 0 < complete.sum() < 40
    for name in WEDGE:
        if WEDGE[name].needs_log_contrast:
            assert not fits_of(design, batch, name).answered[~complete].any()
