"""Measure how much each cluster moves an estimate."""

import math

import numpy as np
import pandas as pd

from crtnd.analysis.declared import shuffled
from crtnd.analysis.results import Analysis
from crtnd.core.batch import Batch
from crtnd.core.exact import Randomization
from crtnd.core.linalg import Integers
from crtnd.core.methods import Method
from crtnd.core.score_exact import cluster_shares, estimates_without


def _most_influential(batch: Batch, count: int) -> Integers:
    """Pick the clusters with the largest shares of the exact score test's statistic, either way."""
    order = np.argsort(cluster_shares(batch))
    return np.unique([order[: count // 2], order[-(count // 2) :]])


def _refit(method: Method, whole: Batch, left_out: int) -> float:
    """Return a method's log estimate without one cluster."""
    batch = whole.of_clusters(np.arange(whole.n_clusters) != left_out)
    if not batch.compared.any():
        return math.nan
    # Only the estimate is wanted, and it does not depend on the allocations drawn.
    randomization = Randomization(shuffled(batch, batch.strata), draws=1, limit=0)
    return float(method.fit(batch, randomization=randomization, wanted="estimate").estimate[0])


def leave_one_out(
    analysis: Analysis, method: str = "log_contrast_exact", *, most: int | None = None
) -> pd.Series:
    """Return a method's estimate without each cluster in turn, or NaN where it then has none.

    Parameters
    ----------
    analysis
        What `crtnd.analyze` returned.
    method
        One that gave a result. For a dose-response method, the values are exp(slope).
    most
        In a trial with more clusters, refit only this many: the most influential each way.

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
    if entry.family == "exact_score":
        design = analysis.fits.randomization_for(entry).design
        estimates = estimates_without(
            whole, design, left_out, adjusted=entry.uses_covariates, of_dose=entry.needs_dose
        )
    else:
        estimates = np.array([_refit(entry, whole, cluster) for cluster in left_out.tolist()])
    clusters = analysis.clusters_of(method)
    return pd.Series(np.exp(estimates), [clusters[i] for i in left_out])
