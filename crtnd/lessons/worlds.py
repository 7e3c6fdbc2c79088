"""Small made-up worlds in which every potential outcome is known, for the lessons."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crtnd import bundled, options
from crtnd.analysis import Analysis
from crtnd.core.batch import Batch, Estimates
from crtnd.core.designs import Shuffled
from crtnd.core.exact import Randomization
from crtnd.core.linalg import Array
from crtnd.core.methods import LABELS, methods_for
from crtnd.errors import InputError
from crtnd.simulation.performance import Tally

MOST_ALLOCATIONS = 50_000


@dataclass(frozen=True, eq=False)
class World:
    """Counts without treatment. Treatment scales positives by λc, and negatives by c.

    `negatives_effect` scales treated negatives further, which breaks the design's assumption. With
    `sample`, that many random allocations stand in for all of them.
    """

    design: Shuffled
    positives: Array
    negatives: Array
    relative_risk: float | Array = 1.0
    ascertainment: float | Array = 1.0
    covariates: Array | None = None
    negatives_effect: float = 1.0
    sample: int | None = None
    seed: int = 0

    def but(self, **changes: Any) -> "World":
        return replace(self, **changes)

    @property
    def truth(self) -> float:
        """The mean log relative risk."""
        return float(np.mean(np.log(self.relative_risk)))

    @property
    def untreated_contrasts(self) -> Array:
        """L(0)."""
        return np.log(self.positives / self.negatives)

    @cached_property
    def trials(self) -> Batch:
        """The trial that each allocation would give."""
        if self.sample is not None:
            treated = self.design.draw(self.sample, np.random.default_rng(self.seed))
        elif self.design.size <= MOST_ALLOCATIONS:
            treated = self.design.enumerate()
        else:
            raise InputError(
                f"This lesson lists every allocation, and {self.design.size:,} is over its limit "
                f"of {MOST_ALLOCATIONS:,}. Use fewer clusters."
            )
        return Batch(
            self.positives * np.where(treated, self.ascertainment * self.relative_risk, 1),
            self.negatives * np.where(treated, self.ascertainment * self.negatives_effect, 1),
            treated.astype(float),
            None if self.covariates is None else self.covariates[None],
        )

    def fit(self, method: str, level: float = 0.95, *, told_truth: bool = False) -> Estimates:
        entry = methods_for(wedge=self.trials.is_wedge)[method]
        truth = self.truth if told_truth else None
        return entry.fit(self.trials, level, Randomization(self.design), truth=truth)

    def bias(self, method: str) -> float:
        return float(np.nanmean(self.fit(method).estimate)) - self.truth

    def performance(self, methods: options.Names, level: float = 0.95) -> pd.DataFrame:
        """Averages over the allocations that give an estimate."""
        rows = {}
        for method in options.names(methods):
            fits = self.fit(method, level)
            tally = Tally.of(fits, self.truth, level)
            measures = tally.measures()
            rows[LABELS[method]] = {
                "Bias": tally.errors.mean,
                "SD": np.nanstd(fits.estimate),
                "Coverage": measures["coverage"],
                "Rejects no effect": measures["rejection"],
                "No answer": tally.failed,
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Method")
        return table if table["No answer"].any() else table.drop(columns="No answer")

    def correlated(self, correlation: float, spread: float, seed: int) -> Array:
        """Values with mean 0, SD `spread`, and exactly this correlation with L(0)."""
        risk = self.untreated_contrasts
        noise = np.random.default_rng(seed).normal(size=len(risk))
        basis, factors = np.linalg.qr(np.column_stack([np.ones_like(risk), risk, noise]))
        along, across = (basis * np.sign(np.diag(factors))).T[1:] * np.sqrt(len(risk))
        return spread * (correlation * along + np.sqrt(1 - correlation**2) * across)


def _risk(value: object) -> float:
    return options.number(value, "The relative risk", 0, 1000)


def parallel_world(clusters: int, relative_risk: float) -> World:
    """The first clusters of Yogyakarta's baseline, half of them treated."""
    count = options.whole(clusters, "The number of clusters", 4, 24)
    table = bundled.table("yogyakarta_baseline").head(count)
    counts = (table[name].to_numpy(dtype=float) for name in ("test_positive", "test_negative"))
    return World(
        Shuffled.complete(count, count // 2), next(counts), next(counts), _risk(relative_risk)
    )


def wedge_world(steps: Any, relative_risk: float) -> World:
    """The first clusters and windows of Yogyakarta's dengue history, with constant OFI counts."""
    steps = options.whole_list(steps, "Each step", 0)
    if not (3 <= len(steps) <= 9 and 5 <= sum(steps) <= 24 and np.count_nonzero(steps) > 2):
        raise InputError("Give 3 to 9 steps that add up to 5 to 24 clusters, such as 0,2,2,2,2.")
    history = bundled.table("yogyakarta_history").head(sum(steps))
    dengue = history.filter(like="dengue").to_numpy(dtype=float)[:, : len(steps)]
    ofi = np.outer(history["ofi_2014_15"], np.ones(len(steps)))
    return World(Shuffled.stepped(steps), dengue, ofi, _risk(relative_risk))


def rerandomized(analysis: Analysis, sample: int, seed: int) -> World:
    """A real trial with its estimated effect taken out, to be randomized again and again."""
    batch, risk = analysis.fits.corrected, analysis["log_contrast"].estimate
    return World(
        Shuffled(batch.treated[0]),
        batch.positives[0] / risk ** batch.treated[0],
        batch.negatives[0],
        risk,
        covariates=None if batch.covariates is None else batch.covariates[0],
        sample=sample,
        seed=seed,
    )
