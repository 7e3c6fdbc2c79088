"""A dose for each cell, and for each positive whose own dose differs from it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from crtnd.columns import TypedColumn
from crtnd.core.batch import Batch
from crtnd.trial import Trial


def with_doses(panel: Batch, trial: Trial, dose: TypedColumn) -> Batch:
    """A cell's dose is the mean over its test-negatives, or over its positives if it has none."""
    rows, values = trial.rows, dose.at(trial.rows)
    has_negatives = trial.cell_sums(rows.negatives)[rows.cluster, rows.period] > 0
    weights = np.where(has_negatives, rows.negatives, rows.positives)
    totals = trial.cell_sums(weights)
    means = trial.cell_sums(weights * values) / np.where(totals > 0, totals, 1)
    # An unobserved cell counts for nothing, and must not stretch the doses' range.
    means[totals == 0] = means[totals > 0].mean()
    panel = replace(panel, dose=means.reshape(panel.treated.shape))

    gaps = values - means[rows.cluster, rows.period]
    cases = pd.DataFrame({"cluster": rows.cluster, "period": rows.period, "gap": gaps})
    cases = cases.assign(positives=rows.positives)[rows.positives > 0]
    if (cases["gap"].abs() <= 1e-12 * np.abs(values).max()).all():
        return panel
    cases = cases.groupby(["cluster", "period", "gap"], as_index=False).sum()
    place = cases.groupby(["cluster", "period"]).cumcount()
    counts, gaps = np.zeros((2, *means.shape, place.max() + 1))
    counts[cases["cluster"], cases["period"], place] = cases["positives"]
    gaps[cases["cluster"], cases["period"], place] = cases["gap"]
    shape = (*panel.treated.shape, -1)
    return replace(panel, case_counts=counts.reshape(shape), case_dose_gaps=gaps.reshape(shape))
