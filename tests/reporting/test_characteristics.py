"""Each cell of the baseline tables, against pandas."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import parallel, participants, wedge

import crtnd
from crtnd.notebook import characteristics

ARMS = {"Treated": 1, "Control": 0}


def described(table, names, **options):
    analysis = crtnd.analyze(table, describe=names, methods="score", **options)
    return characteristics.tables(analysis)


def enrolled(table, seed):
    people, rng = participants(table, seed), np.random.default_rng(seed)
    number, size = people["cluster"].str[1:].astype(int), len(people)
    people["age"] = np.where(rng.random(size) < 0.1, np.nan, rng.gamma(3, 8, size).round(1))
    people["titre"] = rng.normal(0, 0.002, size)
    people["sex"] = rng.choice(np.array(["female", "male", None]), size, p=[0.5, 0.4, 0.1])
    people["smokes"] = rng.integers(2, size=size)
    people["residents"] = (number**3 * 71.0).where(number != 2)
    people["setting"] = pd.Series(np.where(number % 3, "urban", "rural")).where(number != 5)
    return people


def check_numbers(cell, expected):
    """Each is right to its last digit, and has at least two figures of the largest."""
    written = re.findall(r"-?\d+(?:\.\d+)?", cell.replace(",", "").replace("−", "-"))
    expected = [value for value in expected if not np.isnan(value)]
    for words, value in zip(written, expected, strict=True):
        last_digit = 10.0 ** -len(words.partition(".")[2])
        assert abs(float(words) - value) <= last_digit / 2 + 1e-9, cell


def check_table(table, groups, columns):
    """`groups` has each title's own rows of the data. Every cell of the table is looked at."""
    frame, everyone = table.frame, pd.concat(groups.values())
    assert list(frame.columns[1:]) == list(groups)
    for title, own in groups.items():
        lines = iter(zip(frame.iloc[:, 0], frame[title], table.indented, strict=True))
        assert next(lines)[1:] == (f"{len(own):,}", False)
        for column in columns:
            assert next(lines) == (column, "", False)
            values, levels = own[column], sorted(everyone[column].dropna().unique())
            if len(levels) == 2:
                tallies = values.value_counts().reindex(levels, fill_value=0)
                expected = {
                    str(k): [n, 100 * n / max(values.count(), 1)] for k, n in tallies.items()
                }
                expected = {k: v if values.count() else [0] for k, v in expected.items()}
            else:
                expected = {
                    "Mean (SD)": [values.mean(), values.std()],
                    "Median (IQR)": values.quantile([0.5, 0.25, 0.75]),
                }
            if everyone[column].isna().any():
                expected["Missing"] = [values.isna().sum()]
            for name, numbers in expected.items():
                label, cell, is_indented = next(lines)
                assert (label, is_indented) == (name, True)
                check_numbers(cell, numbers)
        assert next(lines, None) is None


def by_arm_and_result(people):
    return {
        f"{name}, test-{result}": people[(people["treated"] == arm) & (people["result"] == result)]
        for name, arm in ARMS.items()
        for result in ("positive", "negative")
    }


@pytest.mark.parametrize("seed", range(3))
def test_parallel_trial(seed):
    people = enrolled(parallel(seed, 9, tests=25), seed)
    of_clusters, of_people = described(people, "age,residents,sex,setting,smokes,titre")
    clusters = people.drop_duplicates("cluster")
    by_arm = {name: clusters[clusters["treated"] == arm] for name, arm in ARMS.items()}
    check_table(of_clusters, by_arm, ["residents", "setting"])
    check_table(of_people, by_arm_and_result(people), ["age", "sex", "smokes", "titre"])
    assert "0.00" in of_people.frame.iloc[-1, 1]


def test_rows_of_counts_stand_for_that_many_participants():
    people = enrolled(parallel(4, 8, tests=40), 4).assign(age=lambda t: t["age"] // 10 * 10)
    keys = ["cluster", "treated", "result", "age", "sex"]
    counted = people.groupby(keys, dropna=False).size().reset_index(name="count")
    (table,) = described(counted, "age,sex", columns={"count": "count"})
    check_table(table, by_arm_and_result(people), ["age", "sex"])


def test_wedge_has_clusters_by_sequence_and_only_the_participants_analysed():
    people = enrolled(wedge(0, (2, 2, 3, 3, 3, 4, 4, 9)), 0)
    starts = people[people["treated"] == 1].groupby("cluster")["period"].min()
    people["first"] = people["cluster"].map(starts)
    of_clusters, of_people = described(people.drop(columns="first"), "residents,age", washout=1)
    clusters = people.drop_duplicates("cluster")
    groups = {f"From period {t}": clusters[clusters["first"] == t] for t in (2, 3, 4)}
    groups["Never treated"] = clusters[clusters["first"].isna()]
    check_table(of_clusters, groups, ["residents"])
    check_table(of_people, by_arm_and_result(people[people["period"] != people["first"]]), ["age"])


def test_many_sequences_are_halved_and_a_cells_value_describes_no_participant():
    cells = wedge(1, range(2, 9), 8)
    starts = cells[cells["treated"] == 1].groupby("cluster")["period"].min()
    cells["residents"] = cells["cluster"].str[1:].astype(int) ** 2
    cells["rain"] = np.random.default_rng(0).gamma(2, 50, len(cells))
    of_clusters, of_cells = described(cells, "residents,rain")
    clusters = cells.drop_duplicates("cluster")
    early = clusters["cluster"].map(starts) < 5
    halves = {"Earlier starters": clusters[early], "Later starters": clusters[~early]}
    check_table(of_clusters, halves, ["residents"])
    check_table(of_cells, {k: cells[cells["treated"] == arm] for k, arm in ARMS.items()}, ["rain"])
    assert of_cells.frame.iloc[0, 0] == "Cluster-periods"
