"""The paper's formulas in terms of potential outcomes, written apart from the estimators.

The lessons set each beside what the estimators do over every allocation.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crtnd.core.batch import Estimates
from crtnd.core.fractions import expected_fraction_gap
from crtnd.core.linalg import Array
from crtnd.lessons.worlds import World
from crtnd.simulation.performance import Tally


def odds_ratio_bias(world: World) -> float:
    """E log[ΣcAY(0)/Σ(1 − A)Y(0) × Σ(1 − A)Z(0)/ΣcAZ(0)], from section 3.1."""
    treated, y, z = world.trials.treated, world.positives, world.negatives
    seen, control = treated * world.ascertainment, 1 - treated
    return float(np.mean(np.log((seen @ y) / (control @ y) * (control @ z) / (seen @ z))))


def _approximate_gaps(world: World) -> Array:
    trials = world.trials
    ratio = trials.negatives.sum(axis=1) / trials.positives.sum(axis=1)
    return expected_fraction_gap(np.exp(world.truth), ratio, float(trials.treated[0].mean()))


def fraction_bias(world: World) -> float:
    """E[T − Ẽ] = mean of (λ − 1)U/((λ + U)(1 + U)), less E[Ẽ], with U = Z(0)/Y(0); section 3.2."""
    risk, u = np.exp(world.truth), world.negatives / world.positives
    return float(np.mean((risk - 1) * u / ((risk + u) * (1 + u))) - _approximate_gaps(world).mean())


def fraction_bias_by_enumeration(world: World) -> float:
    """The same, as a mean over every allocation."""
    trials = world.trials
    fractions = trials.positives / (trials.positives + trials.negatives)
    gaps = (fractions * world.design.weights(trials.treated)).sum(axis=1)
    return float(np.mean(gaps - _approximate_gaps(world)))


def difference_variance(world: World, values: Array) -> float:
    """m/(m₁m₀) × S²(v): the variance of Δ(v) for fixed values v."""
    m1, m0 = world.trials.arm_sizes
    return float((m1 + m0) / (m1 * m0) * np.var(values, ddof=1))


def best_prediction(world: World) -> Array:
    """Xβ*, where β* = V(X)⁻¹ C(X, L(0))."""
    assert world.covariates is not None
    centred = world.covariates - world.covariates.mean(axis=0)
    return centred @ np.linalg.lstsq(centred, world.untreated_contrasts)[0]


def differences(world: World, values: Array) -> Array:
    """Δ(v) under every allocation."""
    return world.design.all_contrasts(values[None])[0]


def wedge_covariance(world: World) -> Array:
    """Σ: m/(mₜ(m − mₛ)) × the covariance of Lₛ(0) and Lₜ(0), for s ≤ t."""
    mixed, m = world.trials.mixed_periods, world.trials.n_clusters
    treated = world.trials.treated[0].sum(axis=0)[mixed]
    factors = m / (np.maximum.outer(treated, treated) * (m - np.minimum.outer(treated, treated)))
    return factors * np.cov(world.untreated_contrasts[:, mixed].T)


def closeness(first: Any, second: Any) -> str:
    """How two computations compare, in words that rounding error cannot change."""
    gap = np.abs(np.subtract(first, second)).max()
    return "agree to ten decimal places" if gap < 5e-11 else f"differ by up to {gap:.2g}"


def village(groups: Sequence[tuple[int, str, str, bool, bool]]) -> pd.DataFrame:
    """People, from groups: how many, then illness and care-seeking, each untreated and treated."""
    people = [person for count, *person in groups for _ in range(count)]
    columns = [
        "Illness, untreated",
        "Illness, treated",
        "Seeks care, untreated",
        "Seeks care, treated",
    ]
    return pd.DataFrame(people, pd.RangeIndex(1, len(people) + 1, name="Person"), columns)


def assumptions(people: pd.DataFrame) -> dict[str, bool | float]:
    """Which assumptions a village meets, its true relative risk, and what its clinic would see."""
    illness, seeks = people.iloc[:, :2].to_numpy(), people.iloc[:, 2:].to_numpy(dtype=bool)

    def ratio(counted: np.ndarray) -> float:
        untreated, treated = counted.sum(axis=0)
        return float(treated / untreated)

    dengue, other, seekers = illness == "dengue", illness == "other fever", ratio(seeks)
    risk, positives, negatives = ratio(dengue), ratio(dengue & seeks), ratio(other & seeks)
    return {
        "1 (i)": bool(np.isclose(ratio(other), 1)),
        "1 (ii)": bool(np.isclose(positives / risk, negatives / ratio(other))),
        "1′ (i)": bool(np.isclose(negatives, seekers)),
        "1′ (ii)": bool(np.isclose(positives / seekers, risk)),
        "True λ": risk,
        "Y(1)/Y(0)": positives,
        "Z(1)/Z(0)": negatives,
        "Their ratio": positives / negatives,
    }


def rejection_and_coverage(tests: Mapping[str, Estimates], truth: float) -> pd.DataFrame:
    """At the 5% level, as shares of all allocations."""
    tallies = [Tally.of(fits, truth, 0.95) for fits in tests.values()]
    rows = [np.array([t.rejected, t.covered, t.failed]) / t.replicates for t in tallies]
    columns = ["Rejects no effect", "Coverage", "No answer"]
    return pd.DataFrame(rows, pd.Index(list(tests), name="Test"), columns)
