"""How often the default headline answers, and covers the truth, on whole-number counts.

It prints the tables of docs/coverage.md.
"""

import argparse
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

import crtnd
from crtnd.analysis.declared import shuffled
from crtnd.core import exact, headline
from crtnd.core.batch import Batch
from crtnd.core.designs import Shuffled
from crtnd.core.linalg import Array, Mask
from crtnd.core.methods import methods_for
from crtnd.simulation import scenarios
from crtnd.simulation.pools import open_pool
from crtnd.simulation.runner import CHUNK_CELLS

TREATED = {"12 treated, 12 control": 12, "6 treated, 18 control": 6, "18 treated, 6 control": 18}
PAIRS, COMPLETE, INCOMPLETE = "12 pairs", "Complete wedge", "Incomplete wedge"
DESIGNS = (*TREATED, PAIRS, COMPLETE, INCOMPLETE)
CARE_SEEKING = ("even", "uneven")
CASES = (150, 600, 2400)
RELATIVE_RISKS = (1, 0.5, 0.25, 0.1)
MISSING_SHARE = 0.2
TARGET = 0.92
# `analyze` goes through millions of allocations, which is too slow for every trial here.
DRAWS = 9_999


class Cell(NamedTuple):
    design: str
    care_seeking: str
    cases: int
    relative_risk: float


GRID = [Cell(*each) for each in itertools.product(DESIGNS, CARE_SEEKING, CASES, RELATIVE_RISKS)]


def draw(cell: Cell, count: int, rng: np.random.Generator) -> Batch:
    """Poisson counts around the paper's baselines, scaled to the cell's cases under no effect."""
    is_wedge = cell.design in (COMPLETE, INCOMPLETE)
    study = scenarios.stepped_wedge() if is_wedge else scenarios.parallel()
    design, strata, scale = study.design, None, cell.cases / study.positives.sum()
    if cell.design in TREATED:
        design = Shuffled.complete(len(study.positives), TREATED[cell.design])
    elif cell.design == PAIRS:
        ranks = np.argsort(study.positives / study.negatives, kind="stable").argsort()
        strata = ranks // 2
        design = Shuffled(ranks % 2, strata)
    even = np.ones_like(study.ascertainment)
    batch = scenarios.PaperScenario(
        design,
        scale * study.positives,
        scale * study.negatives,
        even if cell.care_seeking == "even" else study.ascertainment,
        relative_risk=cell.relative_risk,
        whole_counts=True,
    ).draw(count, rng)
    if cell.design == INCOMPLETE:
        seen = rng.random(batch.treated.shape) >= MISSING_SHARE
        batch = replace(batch, positives=batch.positives * seen, negatives=batch.negatives * seen)
    return replace(batch, strata=strata)


def by_analyze(trial: Batch) -> tuple[str, list[float]]:
    """The headline's method, and its log estimate and limits, from a table with every cell."""
    places = np.indices(trial.treated[0].shape).reshape(trial.treated[0].ndim, -1)
    table = pd.DataFrame(dict(zip(("cluster", "period"), places + 1, strict=False)))
    table["treated"] = trial.treated.ravel().astype(int)
    table["test_positive"] = trial.positives.ravel().astype(int)
    table["test_negative"] = trial.negatives.ravel().astype(int)
    if trial.strata is not None:
        table["pair"] = trial.strata
    analysis = crtnd.analyze(table, strata=None if trial.strata is None else "pair")
    for result in analysis.results:
        if result.method == analysis.primary:
            with np.errstate(divide="ignore"):
                return result.method, list(np.log([result.estimate, result.ci_low, result.ci_high]))
    return "none", [math.nan] * 3


def _has_tests(batch: Batch) -> Mask:
    """For each trial and cluster."""
    return batch.observed.reshape(len(batch), batch.n_clusters, -1).any(axis=-1)


def _fit(name: str, batch: Batch, *, quick: bool) -> Array:
    plan = exact.Randomization(shuffled(batch, batch.strata))
    if quick:
        plan = replace(plan, draws=DRAWS, limit=DRAWS)
    fits = methods_for(wedge=batch.is_wedge)[name].fit(batch, plan=plan)
    return np.column_stack([fits.estimate, fits.low, fits.high])


def headlines(batch: Batch, *, quick: bool = True) -> tuple[list[str], Array]:
    """What `by_analyze` gives for each trial, with like trials fitted together.

    `quick` has the exact methods sample `DRAWS` allocations.
    """
    names, numbers = [], np.full((len(batch), 3), np.nan)
    together: dict[str, list[int]] = {}
    for i, has_tests in enumerate(_has_tests(batch)):
        # Reading a trial leaves out its empty clusters, before the rule sees it.
        trial = batch.select(slice(i, i + 1)).of_clusters(has_tests)
        name = headline.RULES[headline.rule(trial)[0]][0]
        names.append(name)
        if name == "score" or batch.observed[i].all():
            together.setdefault(name, []).append(i)
        else:
            numbers[i] = _fit(name, trial, quick=quick)[0]
    for name, rows in together.items():
        numbers[rows] = _fit(name, batch.select(np.array(rows)), quick=quick)
    # Where the rule's method gives no answer, `analyze` puts another in its place.
    for i in np.flatnonzero(np.isnan(numbers[:, 0])):
        names[i], numbers[i] = by_analyze(batch.select(slice(i, i + 1)))
    return names, numbers


def check_against_analyze(batch: Batch) -> None:
    for i, (name, numbers) in enumerate(zip(*headlines(batch, quick=False), strict=True)):
        expected_name, expected = by_analyze(batch.select(slice(i, i + 1)))
        # Two samples of a wedge's allocations differ, by about 0.003 of the interval's width.
        is_sampled = batch.is_wedge and name != "score"
        tolerance = 0.02 * (expected[2] - expected[1]) if is_sampled else 1e-5
        assert name == expected_name, (name, expected_name)
        np.testing.assert_allclose(numbers, expected, rtol=0, atol=tolerance)


@dataclass(frozen=True)
class Outcome:
    """Counts of trials. `led` counts those that each method answered as the headline."""

    trials: int
    led: Counter[str]
    covered: int
    unbounded: int
    checked: int

    @property
    def coverage(self) -> float:
        """A trial with no answer counts as a miss."""
        return self.covered / self.trials

    @property
    def mcse(self) -> float:
        return math.sqrt(self.coverage * (1 - self.coverage) / self.trials)


def measure(cell: Cell, trials: int, seed: int = 0, checked: int = 0) -> Outcome:
    """The first `checked` trials of each kind also go through `analyze`, which must agree.

    A kind is a headline method, with or without an empty cluster.
    """
    batch = draw(cell, trials, np.random.default_rng([seed, GRID.index(cell)]))
    size = CHUNK_CELLS // batch.treated[0].size
    chunks = [headlines(batch.select(slice(i, i + size))) for i in range(0, trials, size)]
    names = [name for names, _ in chunks for name in names]
    _, low, high = np.concatenate([numbers for _, numbers in chunks]).T

    kinds = pd.DataFrame({"method": names, "whole": _has_tests(batch).all(axis=1)})
    sample = kinds.groupby(["method", "whole"]).head(checked).index.to_numpy()
    if checked:
        check_against_analyze(batch.select(sample))
    truth = math.log(cell.relative_risk)
    return Outcome(
        trials,
        led=Counter(name for name in names if name != "none"),
        covered=int(np.sum((low <= truth) & (truth <= high))),
        unbounded=int(np.isinf(high - low).sum()),
        checked=len(sample),
    )


def _percent(count: int, trials: int) -> str:
    """Only all or none is written as 100% or 0%."""
    if count in (0, trials) or 0.01 <= count / trials <= 0.99:
        return f"{count / trials:.0%}"
    return "<1%" if count / trials < 0.01 else ">99%"


def report(outcomes: dict[Cell, Outcome]) -> Iterator[str]:
    risks = " | ".join(f"λ = {risk:g}" for risk in RELATIVE_RISKS)
    yield f"| Design | Care-seeking | Cases | {risks} | Answered | By `score` | Unbounded |"
    yield "|---|---|--:|" + "--:|" * (len(RELATIVE_RISKS) + 3)
    for (design, care_seeking, cases), cells in itertools.groupby(outcomes, lambda cell: cell[:3]):
        row = [outcomes[cell] for cell in cells]
        trials, led = sum(each.trials for each in row), sum((each.led for each in row), Counter())
        words = [design, care_seeking, f"{cases:,}"]
        for each in row:
            figure = f"{each.coverage:.3f}"
            words.append(f"**{figure}**" if each.coverage < TARGET else figure)
        for count in (led.total(), led["score"], sum(each.unbounded for each in row)):
            words.append(_percent(count, trials))
        yield f"| {' | '.join(words)} |"

    shares = [each.coverage for each in outcomes.values()]
    led = sum((each.led for each in outcomes.values()), Counter())
    yield ""
    yield f"Coverage runs from {min(shares):.3f} to {max(shares):.3f} over {len(shares)} cells."
    yield f"Of {sum(each.trials for each in outcomes.values()):,} trials, {led.total():,} answered:"
    yield ", ".join(f"{count:,} by `{name}`" for name, count in led.most_common()) + "."
    yield f"`analyze` agreed on all {sum(each.checked for each in outcomes.values()):,} checked."
    for cell, each in outcomes.items():
        if each.coverage < TARGET:
            yield f"Under {TARGET}: {cell}, {each.coverage:.4f} (Monte Carlo SE {each.mcse:.4f})."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=4000, help="a cell (default 4000)")
    parser.add_argument("--checked", type=int, default=2, help="of each kind, against analyze")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, help="default: every core")
    given = parser.parse_args()
    work = partial(measure, trials=given.trials, seed=given.seed, checked=given.checked)
    with open_pool(given.workers, None, chunks=len(GRID)) as pool:
        outcomes = list(tqdm(pool(work, GRID), total=len(GRID), unit=" cells"))
    print("\n".join(report(dict(zip(GRID, outcomes, strict=True)))))


if __name__ == "__main__":
    main()
