"""A stepped wedge or a crossover by sequence and period, and the cells that a method used."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from crtnd import diagnostics
from crtnd.analysis.results import Analysis
from crtnd.core.linalg import Mask
from crtnd.support.display import Table
from crtnd.support.text import MISSING, figures, level_text, listing, plural
from crtnd.trial import BASELINE, WEDGE, Trial
from crtnd.wording.results import parts_table
from crtnd.wording.terms import capital, terms

PERIODS_A_TABLE = 7
MOST_SEQUENCE_CELLS = 5_000


def sequences(trial: Trial) -> list[tuple[str, Mask]]:
    """Each history's name and its clusters, with the first to be treated first."""
    histories, codes = np.unique(trial.exposure <= 0, axis=0, return_inverse=True)
    found = []
    for number, untreated in enumerate(histories):
        name = f"Sequence {number + 1}"
        if trial.kind == WEDGE:
            start = trial.periods[untreated.argmin()]
            name = "Never treated" if untreated.all() else f"From period {start}"
        found.append((name, codes.ravel() == number))
    return found


def by_periods(
    trial: Trial, first: str, names: Sequence[str], grid: np.ndarray, caption: str
) -> Iterator[Table]:
    """A grid with a column for each period, in as many tables as the page's width needs."""
    places = range(len(trial.periods))
    for shown in np.array_split(places, -(-len(places) // PERIODS_A_TABLE)):
        frame = pd.DataFrame(grid[:, shown], columns=[trial.periods[t] for t in shown])
        frame.insert(0, first, names, allow_duplicates=True)
        yield Table(frame, caption)


def flow(analysis: Analysis) -> Iterator[Table]:
    """The counts of each sequence in each period."""
    trial, batch, words = analysis.trial, analysis.trial.batch, terms(analysis.trial)
    groups = sequences(trial)
    if len(groups) * len(trial.periods) > MOST_SEQUENCE_CELLS:
        return
    grid = np.full((len(groups), len(trial.periods)), MISSING, dtype=object)
    for row, (_, members) in enumerate(groups):
        positives, negatives, observed, treated = (
            cells[0, members].sum(axis=0)
            for cells in (batch.positives, batch.negatives, batch.observed, batch.treated)
        )
        for t in np.flatnonzero(observed):
            star = "*" if treated[t] else ""
            fewer = f" ({observed[t]})" if observed[t] < members.sum() else ""
            grid[row, t] = f"{words.counts(positives[t], negatives[t])}{star}{fewer}"
    caption = (
        f"{capital(words.positives)}/{words.negatives} analysed, by sequence and period. A star "
        "marks treatment."
    )
    if not batch.observed.all():
        caption += (
            " Where some of a sequence's clusters are unobserved or left out, the number that "
            "remain is in brackets, or there is a dash if none does."
        )
    names = [f"{name} ({plural(int(members.sum()), 'cluster')})" for name, members in groups]
    yield from by_periods(trial, "Sequence", names, grid, caption)


def cells_reading(analysis: Analysis) -> str:
    """Which cells the primary method used."""
    if analysis.primary is None or analysis.primary not in analysis:
        return ""
    trial, batch, words = analysis.trial, analysis.trial.batch, terms(analysis.trial)
    used = diagnostics.cells_used(analysis, analysis.primary)
    observed = plural(int(batch.observed.sum()), "observed cluster-period")
    one_sided = np.array(trial.periods)[~batch.mixed_periods]
    periods = f"{'period' if len(one_sided) == 1 else 'periods'} {listing(one_sided)}"
    if not len(one_sided):
        return f"The primary analysis used all {observed}."
    if used.sum() == batch.observed.sum():
        return (
            f"The primary analysis used all {observed}. That includes {periods}, when every "
            "observed cluster had the same condition."
        )
    people = words.people(batch.positives, batch.negatives)
    return (
        f"The primary analysis used {int(used.sum()):,} of the {observed}, and "
        f"{int(people[used].sum()):,} of the {plural(int(people.sum()), words.person)}. It does "
        f"not use {periods}, when every observed cluster had the same condition."
    )


def baseline_reading(analysis: Analysis) -> str:
    """The flow counts the periods from before the trial as left out, though they may be used."""
    if analysis.trial.before is None or analysis.primary not in analysis:
        return ""
    primary = analysis[analysis.primary].method
    use = "The primary analysis makes no use of them."
    if analysis.method(primary).uses_every_cell:
        use = "The primary analysis uses them to compare each cluster with itself."
    elif BASELINE in analysis.adjustment(primary):
        use = "The primary analysis is adjusted for each cluster's log-contrast in them."
    return f"The periods from before the trial are not among the counts analysed. {use}"


def trend_reading(analysis: Analysis) -> str:
    untreated = diagnostics.frequency_by_period(analysis.trial)[0].dropna()
    if untreated.nunique() < 2:
        return ""
    what, unit = "the share of positive tests", "%"
    if analysis.trial.is_rate:
        what, unit = "the rate", " per 1,000"
    return (
        f"Without the intervention, {what} was lowest in period {untreated.idxmin()}, at "
        f"{figures(untreated.min(), 1)}{unit}, and highest in period {untreated.idxmax()}, at "
        f"{figures(untreated.max(), 1)}{unit}."
    )


def contrasts(analysis: Analysis) -> Table:
    """Each period as a parallel trial of its own."""
    words = terms(analysis.trial)
    parts = [diagnostics.one_period(analysis, t) for t in range(len(analysis.trial.periods))]
    frame = parts_table(parts, arms=analysis.arm_labels, report=True)
    caption = (
        f"Each period's own contrast, by the unadjusted score test, with "
        f"{level_text(analysis.level)} intervals. Counts are {words.positives}/{words.negatives}. "
        "The periods share their clusters, so they are not independent. A dash marks a period "
        "with one condition, or with too little to compare."
    )
    return Table(frame, caption)
