"""An ordinary trial, with everyday columns, is read without a warning and as its clean form."""

import numpy as np
import pandas as pd
import pytest
from helpers import numbers
from reading.writers import written

import crtnd

COUNTS = ["test_positive", "test_negative"]
TITLES = {
    "cluster": ["cluster", "Village", "cluster_id", "Site ID", "ward"],
    "treated": ["arm", "Treatment", "study_arm", "intervention"],
    "period": ["period", "Month", "study period"],
    "test_positive": ["cases", "Positives", "n_pos"],
    "test_negative": ["controls", "Negatives", "n_neg"],
    "result": ["result", "PCR result", "lab_result"],
}
SYLLABLES = ["ka", "lo", "mi", "ra", "tu", "ben", "sor", "gan", "wi", "do", "pel", "nu"]


def one_of(*values):
    return lambda rng, size: rng.choice(np.array(values, dtype=object), size)


def counted(mean):
    return lambda rng, size: rng.poisson(mean, size)


def measured(mean, spread, digits):
    return lambda rng, size: rng.normal(mean, spread, size).round(digits)


OF_PEOPLE = {
    "participant_id": lambda rng, size: [f"P{i:05}" for i in rng.permutation(size)],
    "record": lambda rng, size: np.arange(size) + 1,
    "age": lambda rng, size: rng.integers(3, 46, size),
    "age_months": lambda rng, size: rng.integers(6, 180, size),
    "sex": one_of("F", "M"),
    "ethnic_background": one_of("A", "B", "C"),
    "booked_online": one_of("yes", "no"),
    "blood_group": one_of("A", "B", "AB", "O"),
    "occupation": one_of("farmer", "student", "trader", None),
    "clinic": one_of(*range(1, 19)),
    "interviewer": one_of("AK", "BW", "CM", "DN"),
    "microwave": one_of(0, 1),
    "repair_needed": one_of(0, 1),
    "fever_days": counted(2),
    "household_size": counted(5),
    "temperature": measured(38.5, 0.7, 1),
    "platelets": measured(220, 60, 0),
    "weight_kg": measured(45, 12, 1),
}
OF_CLUSTERS = {
    "population": lambda rng, size: rng.lognormal(8, 1, size).round(),
    "area_km2": measured(3, 0.5, 2),
    "urban": one_of("urban", "rural"),
    "schools": counted(3),
    "latitude": measured(-7.8, 0.1, 4),
    "administrator": one_of("Ana", "Budi", "Citra"),
}


def cluster_names(rng, count):
    words = sorted({"".join(rng.choice(SYLLABLES, 4)).title() for _ in range(2 * count)})
    styles = [
        np.arange(count) + 1,
        100 + rng.choice(900, count, replace=False),
        [f"KEL-{i + 1:02}" for i in range(count)],
        rng.permutation(words)[:count],
    ]
    return styles[rng.integers(len(styles))]


def sequences(rng, design, count):
    """Each cluster's arm in each period."""
    if design == "stepped wedge":
        periods = rng.integers(3, 7)
        return np.arange(periods) > rng.permutation(np.arange(count) % (periods - 1))[:, None]
    arms = rng.permutation(np.arange(count) % 2 == 0)[:, None]
    if design == "crossover":
        return arms ^ (np.arange(rng.choice([2, 4])) % 2 == 0)
    return np.repeat(arms, 1 if design == "parallel" else rng.integers(2, 6), axis=1)


def clean_trial(rng, design):
    """Clusters differ in size up to some fifty times, and periods differ by season."""
    treated = sequences(rng, design, rng.integers(8, 31))
    count, periods = treated.shape
    sizes = np.outer(rng.lognormal(0, 1, count), rng.lognormal(0, 0.3, periods)) * 20 / periods
    negatives = 1 + rng.poisson(sizes)
    table = {
        "cluster": np.repeat(cluster_names(rng, count), periods),
        "period": np.tile(np.arange(periods) + 1, count),
        "treated": treated.ravel().astype(int),
        "test_positive": rng.poisson(0.5 * sizes * 0.6**treated).ravel(),
        "test_negative": negatives.ravel(),
    }
    return pd.DataFrame(table).drop(columns=["period"] * (periods == 1))


def some_columns(rng, columns, size):
    titles = rng.choice(list(columns), len(columns) // 2, replace=False)
    return {title: columns[title](rng, size) for title in titles}


def as_it_comes(rng, clean, *, of_people):
    clusters = clean[["cluster"]].drop_duplicates()
    table = clean.merge(clusters.assign(**some_columns(rng, OF_CLUSTERS, len(clusters))))
    if of_people:
        words = [("positive", "negative"), ("Detected", "Not detected"), (1, 0)][rng.integers(3)]
        rest = table.drop(columns=COUNTS)
        parts = (rest.loc[rest.index.repeat(table[name])] for name in COUNTS)
        table = pd.concat(part.assign(result=w) for part, w in zip(parts, words, strict=True))
        table = table.assign(**some_columns(rng, OF_PEOPLE, len(table)))
    if of_people or rng.random() < 0.5:
        table = table.sample(frac=1, random_state=rng)
    if rng.random() < 0.5:
        table = table.sort_values("cluster", kind="stable")
    arms = [(0, 1), ("Control", "Intervention"), ("no", "yes")][rng.integers(3)]
    table = table.assign(treated=[arms[arm] for arm in table["treated"]])
    if "period" in table and rng.random() < 0.5:
        table["period"] = [f"2024-{period + 2:02}" for period in table["period"]]
    return table.rename(columns={role: rng.choice(titles) for role, titles in TITLES.items()})


# Whether a parallel trial's first periods came before it is for the user to say.
DESIGNS = {
    "parallel": {},
    "parallel with periods": {"baseline": "none"},
    "stepped wedge": {},
    "crossover": {"crossover": True},
}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("design", DESIGNS)
def test_ordinary_trial_is_read_quietly_and_rightly(design, seed, tmp_path):
    rng = np.random.default_rng([list(DESIGNS).index(design), seed])
    clean = clean_trial(rng, design)
    table = as_it_comes(rng, clean, of_people=seed % 2)
    path = written(table, tmp_path, ["csv", "txt", "tsv"][seed % 3])
    options = {"methods": "score", "draws": 99, **DESIGNS[design]}
    found, expected = crtnd.analyze(path, **options), crtnd.analyze(clean, **options)
    assert found.trial.warnings == ()
    assert [warning for warning in found.warnings if warning.is_guess] == []
    pd.testing.assert_frame_equal(numbers(found), numbers(expected))
