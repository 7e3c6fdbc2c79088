"""One random trial, in every layout and format, is the same trial."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import numbers, participants
from reading.writers import WRITERS, written

import crtnd

COUNTS = ["test_positive", "test_negative"]


def random_trial(rng, periods):
    """Small counts, some of them 0. A wedge lacks two cells, and never treats one cluster."""
    starts = rng.permutation([2, 2, 3, 3, 4, 4, 3, 2, 5] if periods > 1 else [1] * 4 + [2] * 5)
    table = pd.DataFrame(
        [
            (f"{'AB'[i // 5]} / {i % 5 + 1}", period, int(period >= start), start)
            for i, start in enumerate(starts)
            for period in range(1, periods + 1)
        ],
        columns=["cluster", "period", "treated", "began"],
    )
    table["test_positive"] = rng.poisson(3 - table["treated"])
    table["test_negative"] = 1 + rng.poisson(4, len(table))
    if periods == 1:
        return table.drop(columns=["period", "began"])
    return table.drop(rng.choice(np.flatnonzero(table["period"] == 1), 2, replace=False))


def as_totals(table):
    total = table.pop("test_negative") + table["test_positive"]
    return table.assign(examined=total).rename(columns={"test_positive": "events"})


def as_bands(table, rng):
    first = table.assign(band="child", **{name: rng.binomial(table[name], 0.4) for name in COUNTS})
    return pd.concat([first, table.assign(band="adult", **(table[COUNTS] - first[COUNTS]))])


def as_frequencies(table):
    long = table.melt(table.columns.difference(COUNTS), var_name="result", value_name="freq")
    return long.replace({"result": {"test_positive": "Pos", "test_negative": "Neg"}})


def as_households(table):
    people = participants(table)
    return people.assign(num=(people.pop("result") == "positive").astype(int), denom=1)


def with_districts(table):
    parts = table.pop("cluster").str.split(" / ", expand=True)
    return table.assign(district=parts[0], village=parts[1].astype(int))


def with_third_arm(table):
    others = table.assign(cluster=table["cluster"] + "x", treated="Spray")
    return pd.concat([table.assign(treated=np.where(table["treated"], "Nets", "None")), others])


def layouts(trial, rng):
    """Each layout's table, and the options that read it."""

    def table():
        return trial.drop(columns="began", errors="ignore")

    phases = trial["treated"] * (1 + trial["treated"].cumsum() % 2)
    found = {
        "counts": (table(), {}),
        "totals": (as_totals(table()), {}),
        "participants": (participants(table()), {}),
        "frequencies": (as_frequencies(table()), {}),
        "bands of frequencies": (
            as_frequencies(as_bands(table(), rng)),
            {"columns": {"count": "freq"}},
        ),
        "bands": (as_bands(table(), rng), {"sum_rows": True}),
        "households": (as_households(table()), {"sum_rows": True}),
        "districts": (with_districts(table()), {"columns": {"cluster": ["district", "village"]}}),
        "third arm": (with_third_arm(table()), {"treated_label": "nets", "control_label": "none"}),
        "phases": (table().assign(treated=phases), {"treated_label": [1, 2]}),
        "subset": (
            pd.concat([table().assign(sex="F"), table().assign(sex="M", test_positive=9)]),
            {"where": "sex!=M"},
        ),
    }
    if "period" in trial:
        starts = trial.drop(columns="treated").assign(began=trial["began"].mask(lambda t: t == 5))
        found["starts"] = (starts, {"columns": {"start": "began"}})
    return found


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize("periods", [1, 4], ids=["parallel", "wedge"])
def test_every_layout_gives_the_same_result(periods, ending, tmp_path):
    rng = np.random.default_rng([periods, list(WRITERS).index(ending)])
    trial = random_trial(rng, periods)
    expected = trial.drop(columns="began", errors="ignore").reset_index(drop=True)
    result = numbers(crtnd.analyze(expected, methods="score", draws=99))
    expected = expected.astype({"period": str} if periods > 1 else {})
    # The formats take the layouts in turn, so each layout is read from three or four of them.
    turn = (list(WRITERS).index(ending) + periods // 2) % 3
    for name, (table, options) in list(layouts(trial, rng).items())[turn::3]:
        path = written(table.sample(frac=1, random_state=rng), tmp_path, ending)
        found = pickle.loads(pickle.dumps(crtnd.read_trial(path, **options)))
        pd.testing.assert_frame_equal(found.to_frame(), expected, obj=name)
        assert found.warnings == (), name
    # The last stands for all, since their counts are equal.
    pd.testing.assert_frame_equal(numbers(crtnd.analyze(found, methods="score", draws=99)), result)
