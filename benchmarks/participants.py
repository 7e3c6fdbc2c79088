"""Coverage and power with participants' covariates and bands of dose, on Poisson counts.

It prints the tables of docs/coverage.md on those methods, and how often the warning about a
parallel trial's periods is given.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import crtnd
from crtnd.analysis.dose_bands import by_dose_band
from crtnd.analysis.participants import adjust, period_column
from crtnd.columns import TypedColumn
from crtnd.core.batch import Batch
from crtnd.core.designs import Shuffled
from crtnd.core.exact import Randomization
from crtnd.core.methods import methods_for
from crtnd.trial import Trial

AGES = np.arange(5, 45, 5)
DOSES = np.arange(0.05, 1, 0.1)
CUT_POINTS = (0.2, 0.4, 0.6, 0.8)
MONTHS = 6
# The standard deviations of the log odds between clusters, and between a cluster's periods.
CLUSTER_SD, PERIOD_SD = 0.4, 0.15
DRAWS = 999


class Scenario(NamedTuple):
    """`cases` are expected with no effect. The odds of a positive test halve with each 14 years."""

    name: str
    clusters: int = 24
    cases: int = 600
    negatives_per_case: float = 4
    relative_risk: float = 0.5
    ages_differ: bool = False
    more_children: bool = False
    fewer_in_season: bool = False
    is_stepped: bool = False


SAME = Scenario("No difference between the arms")
AGES_DIFFER = Scenario("Clusters differ in age", ages_differ=True)
CHILDREN = Scenario("The treated bring in more children", more_children=True)
SEASON = Scenario("The treated come less in the high season", fewer_in_season=True)
STEPPED = Scenario("Stepped wedge, more children", 12, more_children=True, is_stepped=True)
SCENARIOS = [
    SAME,
    AGES_DIFFER,
    CHILDREN,
    SEASON,
    STEPPED,
    *(each._replace(cases=100, negatives_per_case=10) for each in (CHILDREN, SEASON, STEPPED)),
    *(each._replace(negatives_per_case=1.5) for each in (CHILDREN, SEASON, STEPPED)),
]


def arms_of(scenario: Scenario) -> np.ndarray:
    """Return equal parallel arms over six months, or a stepped wedge of six steps."""
    cluster = np.arange(scenario.clusters)[:, None]
    if scenario.is_stepped:
        return (np.arange(MONTHS + 1) > cluster % MONTHS).astype(int)
    return np.tile(cluster % 2, MONTHS)


def table_of(scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate one row of counts for each cluster, period and age.

    Clusters are drawn afresh and alike, so one allocation is as good as a random one.
    """
    arms = arms_of(scenario)
    cluster, period, age = np.indices((*arms.shape, len(AGES))).reshape(3, -1)
    treated = arms[cluster, period]
    years = AGES[age] - AGES.mean()
    season = np.cos(2 * np.pi * period / MONTHS)

    log_negatives = rng.normal(0, 0.3, len(arms))[cluster]
    if scenario.ages_differ:
        log_negatives += rng.normal(0, 0.05, len(arms))[cluster] * years
    log_odds = -0.05 * years + season + rng.normal(0, CLUSTER_SD, len(arms))[cluster]
    log_odds += rng.normal(0, PERIOD_SD, arms.shape)[cluster, period]
    negatives = np.exp(log_negatives)
    positives = negatives * np.exp(log_odds)
    positives *= scenario.cases / positives.sum()
    negatives *= scenario.cases * scenario.negatives_per_case / negatives.sum()

    # Within an age and a month, care-seeking changes equally for positives and negatives.
    seeking = np.exp(-0.04 * years * scenario.more_children - season * scenario.fewer_in_season)
    seeking = np.where(treated, seeking / seeking.mean(), 1)
    table = {"cluster": cluster, "period": period + 1, "treated": treated, "age": AGES[age]}
    table["test_positive"] = rng.poisson(positives * seeking * scenario.relative_risk**treated)
    table["test_negative"] = rng.poisson(negatives * seeking)
    return pd.DataFrame(table)


def read(table: pd.DataFrame) -> Trial:
    """Read a table's layout once, with every row kept, for `with_counts` to fill."""
    full = table.assign(test_positive=1, test_negative=1)
    return crtnd.read_trial(full, sum_rows=True, baseline="none")


def with_counts(layout: Trial, table: pd.DataFrame) -> Trial:
    positives, negatives = table[["test_positive", "test_negative"]].to_numpy(dtype=float).T
    return replace(layout, rows=replace(layout.rows, positives=positives, negatives=negatives))


def column(trial: Trial, table: pd.DataFrame, name: str) -> TypedColumn:
    return TypedColumn(name, table[name].to_numpy(dtype=float), trial.rows.numbers)


def coverage_and_power(limits: np.ndarray, truth: float) -> str:
    """Summarize confidence intervals, one a row. A missing one counts against both."""
    low, high = limits.T
    coverage = np.mean((low <= truth) & (truth <= high))
    return f"{coverage:.3f} ({np.mean((high < 1) | (low > 1)):.2f})"


def exact_limits(trials: list[Trial]) -> np.ndarray:
    """Fit `score_exact` with a parallel trial's months pooled, as its other methods pool them."""
    batches = [trial.batch for trial in trials]
    names = ("positives", "negatives", "treated")
    batch = Batch(*(np.concatenate([getattr(each, name) for each in batches]) for name in names))
    randomization = Randomization(Shuffled(batch.treated[0]), draws=DRAWS, limit=0)
    fit = methods_for(wedge=True)["score_exact"].fit(batch, 0.95, randomization)
    return np.exp(np.column_stack([fit.low, fit.high]))


def band_limits(*arguments: object) -> list[tuple[float, float]]:
    results = [band.result for band in by_dose_band(*arguments)[1:]]
    return [(each.ci_low, each.ci_high) if each else (np.nan, np.nan) for each in results]


def adjustment(trials: int, rng: np.random.Generator) -> Iterator[list[object]]:
    """Compare `score_exact`, unadjusted and adjusted, with a participant-level regression."""
    yield ["Scenario", "Cases", "Negatives a case", "Unadjusted", "Adjusted", "Logistic regression"]
    for scenario in SCENARIOS:
        tables = [table_of(scenario, rng) for _ in range(trials)]
        layout = read(tables[0])
        age = column(layout, tables[0], "age")
        arm = column(layout, tables[0], "treated")
        observed = [with_counts(layout, table) for table in tables]
        adjusted = [adjust(trial, [age, period_column(trial)])[0] for trial in observed]
        # With the arm as the dose, this is a logistic regression on the arm, age and period.
        regression = np.array([band_limits(trial, arm, [0.5], [age])[0] for trial in observed])
        limits = exact_limits(observed), exact_limits(adjusted), regression
        figures = [coverage_and_power(each, scenario.relative_risk) for each in limits]
        yield [scenario.name, scenario.cases, scenario.negatives_per_case, *figures]


def dose_table(clusters: int, cases: int, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate doses that are mostly high under treatment. Each band's risk is 0.7 of the last."""
    cluster, place = np.indices((clusters, len(DOSES))).reshape(2, -1)
    dose = DOSES[place]
    usual_dose = 0.25 + 0.5 * (np.arange(clusters) % 2) + rng.normal(0, 0.1, clusters)
    negatives = np.exp(-((dose - usual_dose[cluster]) ** 2) / (2 * 0.2**2))
    negatives *= rng.lognormal(0, 0.3, clusters)[cluster]
    positives = negatives * rng.lognormal(0, CLUSTER_SD, clusters)[cluster]
    positives *= cases / positives.sum() * 0.7 ** np.digitize(dose, CUT_POINTS)
    table = {"cluster": cluster, "treated": cluster % 2, "dose": dose}
    table["test_positive"] = rng.poisson(positives)
    table["test_negative"] = rng.poisson(4 * cases * negatives / negatives.sum())
    return pd.DataFrame(table)


def bands(trials: int, rng: np.random.Generator) -> Iterator[list[object]]:
    """Measure each band's interval, beside the share of intervals that could not be given."""
    truths = 0.7 ** np.arange(1, len(CUT_POINTS) + 1)
    yield ["Clusters", "Cases", *(f"Relative risk {each:.2f}" for each in truths), "No interval"]
    for clusters in (12, 24):
        for cases in (150, 600, 2000):
            tables = [dose_table(clusters, cases, rng) for _ in range(trials)]
            layout = read(tables[0])
            dose = column(layout, tables[0], "dose")
            observed = [with_counts(layout, table) for table in tables]
            limits = np.array([band_limits(trial, dose, CUT_POINTS) for trial in observed])
            figures = map(coverage_and_power, limits.swapaxes(0, 1), truths)
            yield [clusters, cases, *figures, f"{np.isnan(limits).mean():.3f}"]


def period_warning(trials: int, rng: np.random.Generator) -> Iterator[list[object]]:
    """Count how often the default analysis warns that pooling the periods changes the answer."""
    yield ["Scenario", "Clusters", "Cases", "Warned"]
    small = SAME._replace(clusters=12, cases=150)
    for scenario in (SAME, SAME._replace(cases=2400), small, SEASON):
        warned = 0
        for _ in range(trials):
            table = table_of(scenario, rng).drop(columns="age")
            table = table.groupby(["cluster", "period", "treated"], as_index=False).sum()
            methods = "log_contrast_exact,score_exact"
            analysis = crtnd.analyze(table, baseline="none", methods=methods, draws=DRAWS)
            warned += any(each.code == "pooled_periods" for each in analysis.warnings)
        yield [scenario.name, scenario.clusters, scenario.cases, f"{warned / trials:.3f}"]


def main() -> None:
    parts = {part.__name__: part for part in (adjustment, bands, period_warning)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--trials", type=int, default=1000, help="simulated trials in each row")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        rows = parts[name](arguments.trials, np.random.default_rng(0))
        titles = next(rows)
        print(f"\n| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
        for row in rows:
            print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main()
