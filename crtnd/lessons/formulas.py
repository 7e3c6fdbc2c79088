"""The villages of lesson 2, and words and tables for the lessons' checks.

The functions from `assumptions` on are for users' copies of earlier lessons.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crtnd import paper
from crtnd.analysis.records import Result
from crtnd.core.batch import Estimates
from crtnd.core.methods import LABELS
from crtnd.lessons.worlds import World
from crtnd.paper.inputs import Array
from crtnd.simulation.performance import Tally
from crtnd.support.text import fixed


def closeness(first: Any, second: Any) -> str:
    """How two computations compare, in words that rounding error cannot change."""
    gap = np.abs(np.subtract(first, second)).max()
    return "agree to ten decimal places" if gap < 5e-11 else f"differ by up to {gap:.2g}"


def with_interval(fit: paper.Estimate | Result, digits: int = 2) -> str:
    """A relative risk and its limits, such as 0.26 (0.18 to 0.40)."""
    if isinstance(fit, Result):
        numbers = [fit.estimate, fit.ci_low, fit.ci_high]
    else:
        numbers = list(fit.relative_risk)
    return "{} ({} to {})".format(*(fixed(number, digits) for number in numbers))


def result_rows(fits: Mapping[str, paper.Estimate]) -> list[dict[str, Any]]:
    """Return a row to record for each fit, with the keys and the scales of a result file."""
    rows = []
    for method, fit in fits.items():
        risks = dict(zip(["estimate", "ci_low", "ci_high"], fit.relative_risk, strict=True))
        rows.append({"method": method, **risks, "std_error": fit.std_error, "p_value": fit.p_value})
    return rows


def with_headings(performance: pd.DataFrame, relative_risk: float) -> pd.DataFrame:
    """Head a world's rejection rate as its power, or as its type I error if there is no effect."""
    rejection = "Type I error" if relative_risk == 1 else "Power"
    return performance.rename(columns={"Rejects no effect": rejection, "No answer": "No estimate"})


def tidy(performance: pd.DataFrame) -> pd.DataFrame:
    """Return a world's performance as rows to record, with the keys of `crtnd simulate`."""
    rows = performance.reset_index().round(6)  # Further digits depend on how a search stopped.
    keys = {"SD": "empirical_se", "Rejects no effect": "rejection"}
    rows = rows.drop(columns=["No answer", "Has a zero"], errors="ignore")
    rows = rows.rename(columns=lambda heading: keys.get(heading, heading.lower()))
    return rows.replace({"method": {label: method for method, label in LABELS.items()}})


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


def rejection_and_coverage(tests: Mapping[str, Estimates], truth: float) -> pd.DataFrame:
    """At the 5% level, as shares of all allocations."""
    tallies = [Tally.of(fits, truth, 0.95) for fits in tests.values()]
    rows = [np.array([t.rejected, t.covered, t.failed]) / t.replicates for t in tallies]
    columns = ["Rejects no effect", "Coverage", "No answer"]
    return pd.DataFrame(rows, pd.Index(list(tests), name="Test"), columns)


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


def odds_ratio_bias(world: World) -> float:
    A, Y0, Z0, c = world.trials.treated, world.positives, world.negatives, world.ascertainment
    treated_odds = (A @ (c * Y0)) / (A @ (c * Z0))
    control_odds = ((1 - A) @ Y0) / ((1 - A) @ Z0)
    return float(np.mean(np.log(treated_odds / control_odds)))


def _mean_expected_gap(world: World) -> float:
    r = world.trials.negatives.sum(axis=1) / world.trials.positives.sum(axis=1)
    return float(np.mean(paper.expected_gap(np.exp(world.truth), r, world.trials.treated.mean())))


def fraction_bias(world: World) -> float:
    risk, U = np.exp(world.truth), world.negatives / world.positives
    gaps = (risk - 1) * U / ((risk + U) * (1 + U))
    return float(np.mean(gaps)) - _mean_expected_gap(world)


def fraction_bias_by_enumeration(world: World) -> float:
    Y, Z, A = world.trials.positives, world.trials.negatives, world.trials.treated
    return float(np.mean(list(map(paper.difference, Y / (Y + Z), A)))) - _mean_expected_gap(world)


def difference_variance(world: World, values: Array) -> float:
    return paper.true_variance(values, world.trials.arm_sizes[0])


def best_prediction(world: World) -> Array:
    assert world.covariates is not None
    centred = world.covariates - world.covariates.mean(axis=0)
    return centred @ paper.best_slope(world.untreated_contrasts, centred)


def differences(world: World, values: Array) -> Array:
    return paper.difference(values, world.trials.treated)


def wedge_covariance(world: World) -> Array:
    return paper.true_covariance(world.untreated_contrasts, world.trials.treated[0])
