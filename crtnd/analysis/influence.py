"""How much each cluster moves an estimate."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from crtnd.analysis.declared import shuffled
from crtnd.analysis.results import Analysis
from crtnd.core.batch import Batch
from crtnd.core.designs import Design, Listed, Shuffled, blocks
from crtnd.core.exact import Randomization
from crtnd.core.linalg import Array, Integers
from crtnd.core.methods import Method
from crtnd.core.score_exact import ResidualStatistic


def _most_influential(batch: Batch, count: int) -> Integers:
    """By their share of the exact score test's statistic, at its estimate."""
    chances = batch.treated.mean(axis=1, keepdims=True).repeat(batch.n_clusters, axis=1)
    with np.errstate(all="ignore"):
        shares = ResidualStatistic(batch, chances, adjusted=False, of_dose=False).by_cluster()[0]
    order = np.argsort(shares)
    return np.unique([order[: count // 2], order[-(count // 2) :]])


def _refit(method: Method, whole: Batch, left_out: int) -> float:
    batch = whole.of_clusters(np.arange(whole.n_clusters) != left_out)
    if not batch.compared.any():
        return math.nan
    # Only the estimate is wanted, and it does not depend on the allocations drawn.
    randomization = Randomization(shuffled(batch, batch.strata), draws=1, limit=0)
    return float(method.fit(batch, randomization=randomization, wanted="estimate").estimate[0])


def _chances_without(design: Design, treated: Array, cluster: int) -> Array:
    if isinstance(design, Listed):
        return design.chances
    kept, chances = np.arange(len(treated)) != cluster, treated.copy()
    strata = None if design.strata is None else design.strata[kept]
    chances[kept] = Shuffled(treated[kept], strata).chances
    return chances


def _refit_together(method: Method, whole: Batch, design: Design, left_out: Integers) -> Array:
    """For the exact score tests, a cluster with no tests is as good as gone."""
    copies = whole.select(np.zeros(len(left_out), dtype=int))
    for counts in (copies.positives, copies.negatives, copies.case_counts):
        if counts is not None:
            counts[np.arange(len(left_out)), left_out] = 0
    chances = np.array([_chances_without(design, whole.treated[0], i) for i in left_out])
    with np.errstate(all="ignore"):
        return ResidualStatistic(
            replace(copies, covariates=whole.covariates),
            chances,
            adjusted=method.uses_covariates,
            of_dose=method.needs_dose,
        ).estimate


def leave_one_out(
    analysis: Analysis, method: str = "log_contrast_exact", *, most: int | None = None
) -> pd.Series:
    """A method's estimate without each cluster; NaN where it then has none.

    Parameters
    ----------
    analysis
        What `crtnd.analyze` returned.
    method
        One that gave a result. For a dose-response method, the values are exp(slope).
    most
        In a trial with more clusters, refit only this many: those that pull hardest either way.

    Examples
    --------
    >>> import crtnd
    >>> analysis = crtnd.analyze(crtnd.data_file("made_up_parallel.csv"), methods="score")
    >>> len(leave_one_out(analysis, "score"))
    20
    """
    entry = analysis.method(analysis[method].method)
    whole = analysis.fits.batch_for(entry)
    left_out: Integers = np.arange(whole.n_clusters)
    if most is not None and whole.n_clusters > most:
        left_out = _most_influential(whole, max(most, 2))
    if entry.uses_every_cell:
        design = analysis.fits.randomization_for(entry).design
        some = (left_out[rows] for rows in blocks(len(left_out), 32 * whole.treated.size))
        estimates = np.concatenate([_refit_together(entry, whole, design, each) for each in some])
    else:
        estimates = np.array([_refit(entry, whole, cluster) for cluster in left_out.tolist()])
    return pd.Series(np.exp(estimates), [analysis.trial.clusters[i] for i in left_out])
