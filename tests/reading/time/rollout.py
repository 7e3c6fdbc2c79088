"""One made-up stepped wedge, under any names of its periods."""

import numpy as np
from helpers import codes, save, wedge

import crtnd

WEDGE = wedge(starts=(2, 3, 3, 4, 5, 6, 9, 9), periods=6)
FIRST = WEDGE["period"].where(WEDGE["treated"] == 1).groupby(WEDGE["cluster"]).transform("min")
EXPOSURE = np.nan_to_num(WEDGE["period"] - FIRST + 1).clip(0).reshape(8, 6)
_PLAIN = crtnd.read_trial(WEDGE)
QUICK = ("--methods", "score", "--draws", 19)
ROW_ORDERS = {
    "as written": lambda table: table,
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
    "sorted": lambda table: table.sort_values(list(table.columns[:2])),
}


def with_arms(names, title="period"):
    periods = WEDGE["period"].map(dict(enumerate(names, 1)))
    return WEDGE.assign(period=periods).rename(columns={"period": title})


def with_starts(names, title="period", never=None):
    name = dict(enumerate(names, 1))
    starts = [name.get(first, never) for first in FIRST]
    return with_arms(names, title).drop(columns="treated").assign(start=starts)


def assert_reads_as(plain, table, **options):
    """The same counts and treatment sequences, and no warning."""
    found = crtnd.read_trial(table, **options)
    expected = _PLAIN if plain is WEDGE else crtnd.read_trial(plain)
    assert codes(found.warnings) == []
    np.testing.assert_array_equal(found.batch.positives, expected.batch.positives)
    np.testing.assert_array_equal(found.batch.negatives, expected.batch.negatives)
    np.testing.assert_array_equal(found.exposure, expected.exposure)


def analysis_of(table, folder, *options):
    """The arguments of a quick analysis of this table."""
    return "analyze", save(table, folder / "trial.csv"), *QUICK, *options


def assert_answer(outcome, plain, **options):
    """A command gave the estimate of the plain table."""
    expected = crtnd.analyze(plain, methods="score", draws=19, **options)["score"].estimate
    np.testing.assert_allclose(outcome.answer["results"][0]["estimate"], expected, rtol=1e-9)
