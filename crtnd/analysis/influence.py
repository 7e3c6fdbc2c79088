"""How much each cluster moves an estimate."""

import math

import numpy as np
import pandas as pd

from crtnd.analysis.declared import shuffled
from crtnd.analysis.results import Analysis
from crtnd.core.exact import Randomization


def leave_one_out(analysis: Analysis, method: str = "log_contrast_exact") -> pd.Series:
    """A method's estimate without each cluster; NaN where it then has none."""
    entry = analysis.method(analysis[method].method)
    whole, estimates = analysis.fits.batch_for(entry), []
    for left_out in range(whole.n_clusters):
        batch = whole.of_clusters(np.arange(whole.n_clusters) != left_out)
        estimate = math.nan
        if batch.compared.any():
            # Only the estimate is wanted, and it does not depend on the allocations drawn.
            randomization = Randomization(shuffled(batch, batch.strata), draws=1, limit=0)
            estimate = entry.fit(batch, analysis.level, randomization).estimate[0]
        estimates.append(estimate)
    return pd.Series(np.exp(estimates), analysis.trial.clusters)
