"""Give a batch its doses: one for each cluster or cluster-period, and the positives' own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from crtnd.columns import TypedColumn
from crtnd.core.batch import Batch
from crtnd.core.linalg import Array
from crtnd.findings import Finding, note
from crtnd.support.text import quoted
from crtnd.trial import Trial
from crtnd.variables import cluster_means


def with_doses(panel: Batch, trial: Trial, dose: TypedColumn) -> Batch:
    """Add each cluster-period's dose, and how far each positive's own dose lies from it.

    A cluster-period's dose is the mean over its test-negatives, or its positives if it has none.
    """
    rows = trial.rows
    doses = dose.at(rows)
    has_negatives = trial.cell_sums(rows.negatives)[rows.cluster, rows.period] > 0
    weights = np.where(has_negatives, rows.negatives, rows.positives)
    totals = trial.cell_sums(weights)
    means = trial.cell_sums(weights * doses) / np.where(totals > 0, totals, 1)
    # A missing cluster-period counts for nothing, and must not stretch the doses' range.
    means[totals == 0] = means[totals > 0].mean()
    panel = replace(panel, dose=means.reshape(panel.treated.shape))

    deviations = doses - means[rows.cluster, rows.period]
    cases = pd.DataFrame({"cluster": rows.cluster, "period": rows.period, "deviation": deviations})
    cases = cases.assign(positives=rows.positives)[rows.positives > 0]
    if (cases["deviation"].abs() <= 1e-12 * np.abs(doses).max()).all():
        return panel
    cases = cases.groupby(["cluster", "period", "deviation"], as_index=False).sum()
    place = cases.groupby(["cluster", "period"]).cumcount()
    counts, deviations = np.zeros((2, *means.shape, place.max() + 1))
    counts[cases["cluster"], cases["period"], place] = cases["positives"]
    deviations[cases["cluster"], cases["period"], place] = cases["deviation"]
    shape = (*panel.treated.shape, -1)
    return replace(
        panel, case_counts=counts.reshape(shape), case_dose_gaps=deviations.reshape(shape)
    )


def with_mean_doses(batch: Batch, trial: Trial, dose: TypedColumn) -> tuple[Batch, list[Finding]]:
    """Add the doses to the trial's main batch. For parallel arms they are clusters' means."""
    rows = trial.rows
    if trial.periods:
        return with_doses(batch, trial, dose), []
    if rows.layout == "cells":
        unit, weights = "rows", np.ones(len(rows.cluster))
    elif trial.is_rate:
        unit, weights = "person-time", rows.negatives
    else:
        unit, weights = "participants", rows.positives + rows.negatives
    batch = replace(batch, dose=cluster_means(trial, dose.at(rows), weights)[None])
    words = f"For {quoted(dose.name)}, each cluster's value is the mean over its {unit}."
    return batch, [note("mean_dose", words)] if len(weights) > len(trial.clusters) else []


def where_known(trial: Trial, dosed: Trial, dose: TypedColumn) -> Array:
    """Return the mean doses of the `dosed` rows in the shape of the trial's batch, or else NaN."""
    means = np.full(trial.batch.treated.shape, np.nan)
    if dosed.clusters:
        places = [np.isin(trial.clusters, dosed.clusters)]
        if trial.periods:
            places.append(np.isin(trial.periods, dosed.periods))
        batch, _ = with_mean_doses(dosed.batch, dosed, dose)
        assert batch.dose is not None
        means[0][np.ix_(*places)] = np.where(batch.observed, batch.dose, np.nan)[0]
    return means
