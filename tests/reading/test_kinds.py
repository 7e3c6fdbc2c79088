"""Layouts that could be read wrongly without a word, and the remedies that messages offer."""

import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import CASES, command, contrasts, numbers, parallel, participants, save, wedge
from reading.writers import for_r, written

import crtnd
from crtnd.reading import named_columns
from crtnd.trial import LeftOut
from crtnd.variables import cluster_covariates

TABLE = parallel(tests=15).iloc[:, :4]
TESTS = TABLE["test_positive"] + TABLE["test_negative"]
FREQUENCIES = TABLE.melt(["cluster", "treated"], var_name="result", value_name="k")
QUICK = ("--methods", "log_contrast")


def refusal(source, **options):
    with pytest.raises(crtnd.InputError) as caught:
        crtnd.read_trial(source, **options)
    return caught.value.with_flags


def assert_same(trial, table=TABLE):
    pd.testing.assert_frame_equal(trial.to_frame(), crtnd.read_trial(table).to_frame())


def assert_right(outcome, table=TABLE):
    assert outcome.status == 0, outcome.message
    logs, treated = contrasts(table), table["treated"] == 1
    expected = np.exp(logs[treated].mean() - logs[~treated].mean())
    assert outcome.answer["results"][0]["estimate"] == pytest.approx(expected)


def offered(message, start):
    """The options that a message offers, from `start` to the end of their sentence."""
    return shlex.split(re.search(rf"{start}.*?(?=\.( |$)| to | in place)", message)[0])


@pytest.mark.parametrize(
    ("events", "total"),
    [("Positive", "Total"), ("events", "trials"), ("n_pos", "N"), ("No. positive", "No. tested")],
)
def test_events_out_of_a_total(events, total):
    table = TABLE.iloc[:, :2].assign(**{events: TABLE["test_positive"], total: TESTS})
    assert_same(crtnd.read_trial(table))
    table.loc[3, total] = 0
    assert "total is less than" in refusal(table)


@pytest.mark.parametrize("others", [{}, {"ill": TABLE["test_negative"]}])
def test_totals_given_as_negatives_are_pointed_out(others, tmp_path):
    name = "seen here" if others else "All tested"
    path = save(TABLE.iloc[:, :3].assign(**{name: TESTS}, **others), tmp_path / "trial.csv")
    warning = command("analyze", path, "--column", f"test_negative={name}", *QUICK).answer
    assert_right(command("analyze", path, *offered(warning["warnings"][0], "--column"), *QUICK))


@pytest.mark.parametrize("name", ["k", "n", "how many"])
@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("zeros", ["kept", "dropped"])
def test_frequencies_are_never_taken_for_participants(name, bands, zeros, tmp_path):
    shares = np.random.default_rng(0).multinomial(FREQUENCIES["k"], [1 / bands] * bands)
    table = pd.concat(FREQUENCIES.assign(k=shares[:, i], age=f"band {i}") for i in range(bands))
    table = table[table["k"] > 0] if zeros == "dropped" else table
    path = save(table.rename(columns={"k": name}), tmp_path / "trial.csv")
    outcome = command("analyze", path, *QUICK)
    if outcome.status:
        outcome = command("analyze", path, *offered(outcome.message, "--column"), *QUICK)
    assert_right(outcome)


@pytest.mark.parametrize("size", [1, 2])
def test_events_in_a_column_called_outcome(size, tmp_path):
    """Households of some negatives and up to `size` positives, then of one negative."""
    rows = []
    for cluster, arm, positives, negatives in TABLE.to_numpy():
        events = [size] * (positives // size) + [positives % size]
        rows += [(cluster, arm, events[0], events[0] + negatives - 1), (cluster, arm, 0, 1)]
        rows += [(cluster, arm, count, count) for count in events[1:]]
    path = save(pd.DataFrame(rows, columns=["site", "arm", "outcome", "denom"]), tmp_path / "t.csv")
    options = offered(command("analyze", path, *QUICK).message.replace("\n", " "), "--column test_")
    assert_right(command("analyze", path, *options, *QUICK))


def test_participants_with_columns_like_counts_are_still_participants():
    people = participants(TABLE)
    rng, sizes = np.random.default_rng(0), people.groupby("cluster")["result"].transform("size")
    symptoms = {f"sign{i}": rng.integers(2, size=len(people)) for i in range(9)}
    ages = rng.integers(3, 45, len(people))
    people = people.assign(n=people.index + 1, total=sizes, tested=1, age=ages, **symptoms)
    trial = crtnd.read_trial(people)
    assert_same(trial)
    assert trial.warnings == ()
    assert "count=none" in crtnd.read_trial(people.assign(total=ages)).warnings[0]
    assert crtnd.read_trial(people.assign(total=ages), columns={"count": "none"}).warnings == ()


def test_what_is_left_out_is_counted_by_arm_and_reason():
    table = pd.DataFrame(
        [
            *((f"n{i}", "nets", band, 2, 5) for i in range(3) for band in "ab"),
            *((f"c{i}", "none", band, 3, 7) for i in range(2) for band in "ab"),
            ("s", "spray", "a", 1, 3),
            ("e", "none", "a", 0, 0),
        ],
        columns=["cluster", "arm", "band", "cases", "controls"],
    )
    trial = crtnd.read_trial(table, treated_label="nets", control_label="none", where="band=a")
    assert trial.left_out == (
        LeftOut("treated", 'band is not "a"', 21),
        LeftOut("control", 'band is not "a"', 20),
        LeftOut("spray", "in another arm", 4, 1),
        LeftOut("control", "nobody tested", 0, 1),
    )
    assert trial.origin.arms == {"treated": ("nets",), "control": ("none",)}
    assert ['"e"' in warning for warning in trial.warnings] == [True]
    labels = {"nets": "Bed nets", "control": "Usual care"}
    analysis = crtnd.analyze(trial, methods="log_contrast", labels=labels)
    assert analysis.arm_labels == {1: "Bed nets", 0: "Usual care"}


def test_one_message_lists_every_doubt_and_its_command_works(tmp_path):
    people = participants(TABLE)
    people = pd.concat([people, people[:1].assign(result=None)])
    coded = pd.DataFrame(
        {
            "kelurahan": people["cluster"],
            "grp": 2 - people["treated"],
            "pcr": people["result"].map({"positive": 1, "negative": 2}),
            "keep": "yes",
        }
    )
    path = written(coded, tmp_path, "dta", "my trial")
    message = command("analyze", path, "--where", "keep=yes").message
    assert "leaves 6 things unclear" in message
    words = shlex.split(message.splitlines()[-1])
    assert words[:2] == ["crtnd", "analyze"]
    assert "keep=yes" in words
    for label, value in {"treated": 1, "positive": 1, "negative": 2}.items():
        words[words.index(f"--{label}-label") + 1] = value
    assert_right(command(*words[1:], *QUICK))


def test_crossover_must_be_declared(tmp_path):
    table = pd.concat(
        [TABLE.assign(period=1), TABLE.assign(period=2, treated=1 - TABLE["treated"])]
    )
    assert "give --crossover" in refusal(table)
    assert crtnd.read_trial(table, crossover=True).kind == "crossover"
    assert "or a crossover, name the period" in refusal(table.drop(columns="period"))
    assert_same(crtnd.read_trial(table, where={"period": 1}))


@pytest.mark.parametrize("name", ["baseline", "Pre-intervention", "BASELINE 2016", "before"])
@pytest.mark.parametrize("untreated", [False, True])
def test_period_from_before_the_trial_needs_a_decision(name, untreated, tmp_path):
    before = parallel(1, tests=15).iloc[:, :4].assign(treated=TABLE["treated"] * (not untreated))
    table = pd.concat([before.assign(period=name), TABLE.assign(period="follow-up")])
    path = save(table, tmp_path / "trial.csv")
    message = command("analyze", path).message
    for option in ("--baseline", "--where"):
        assert_right(command("analyze", path, *offered(message, option), *QUICK))
    odds = (before["test_positive"] + 0.5) / (before["test_negative"] + 0.5)
    np.testing.assert_allclose(crtnd.read_trial(path, baseline=name).baseline, np.log(odds))
    if not untreated:
        summed = crtnd.read_trial(path, columns={"period": "none"}, sum_rows=True)
        assert summed.batch.positives.sum() == table["test_positive"].sum()


def test_two_periods_that_start_untreated_point_to_baseline(tmp_path):
    table = pd.concat([TABLE.assign(period=0, treated=0), TABLE.assign(period=1)])
    path = save(table, tmp_path / "trial.csv")
    (warning,) = crtnd.read_trial(path).warnings
    assert_right(command("analyze", path, *offered(warning, "--baseline"), *QUICK))


@pytest.mark.parametrize("correction", [0, 0.5])
@pytest.mark.parametrize("design", ["parallel", "wedge"])
def test_rows_of_zeros_change_no_result(design, correction):
    """Such as a new cluster, a repeated one, a missing cell or a whole period, however filled."""
    whole = parallel(clusters=8) if design == "parallel" else wedge().assign(x1=lambda t: t.index)
    whole.loc[1, "test_positive"] = 0
    table = whole.drop([2] if design == "parallel" else [2, 13, 21])
    extra = [whole, whole.assign(cluster="new"), whole[:3].assign(treated=None, x1=None)]
    extra += [whole[:5].assign(period=9)] if design == "wedge" else []
    zeros = pd.concat(extra).assign(test_positive=0, test_negative=0)
    methods = "score_adjusted,score_exact,log_contrast"
    found, expected = (
        crtnd.analyze(each, covariates="x1", zero_correction=correction, draws=99, methods=methods)
        for each in (pd.concat([zeros, table]).sample(frac=1, random_state=0), table)
    )
    pd.testing.assert_frame_equal(numbers(found), numbers(expected), check_exact=True)
    assert found.primary == expected.primary
    assert '"new"' in " ".join(found.trial.warnings)


def test_participants_covariate_is_the_mean_over_test_negatives():
    people = participants(TABLE)
    people["age"] = np.random.default_rng(0).integers(3, 45, len(people)).astype(float)
    people.loc[:19, "age"] = None
    trial = crtnd.read_trial(people)
    ages = people[people["result"] == "negative"].groupby("cluster")["age"]
    found = cluster_covariates(trial, named_columns.covariates(trial, ["age"]))
    np.testing.assert_allclose(found.values[:, 0], ages.mean()[list(trial.clusters)])
    assert f"without the {(ages.size() - ages.count()).sum()} of" in found.notes[0]


@pytest.mark.parametrize(
    "starts",
    [
        {2: "Dec20", 3: "Jan21", 4: "Feb21", 6: None},
        {2: "dec20", 3: "January 2021", 4: "2021-02", 6: "never"},
    ],
)
def test_starts_are_placed_in_time(starts):
    table = wedge(starts=(2, 2, 3, 3, 4, 4, 6, 6))
    first = 6 - table.groupby("cluster")["treated"].transform("sum")
    table["period"] = ["Nov20", "Dec20", "Jan21", "Feb21", "Mar21"] * 8
    with_starts = table.drop(columns="treated").assign(start=first.map(starts))
    if "2021-02" in starts.values():
        assert '"2021-02" cannot be placed in time' in refusal(with_starts)
        with_starts = with_starts.replace({"start": {"2021-02": "Feb 2021"}})
    assert_same(crtnd.read_trial(with_starts), table)


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_value_labels(ending, tmp_path):
    """Two clusters share a label, and two ages have one."""
    table = TABLE.assign(cluster=range(1, 13), age=[1, 80, *range(20, 30)])
    labels = {"cluster": {1: "San Jose", 2: "San Jose"}, "age": {1: "Infant", 80: "80 or over"}}
    write = getattr(pyreadstat, f"write_{ending}")
    write(table, str(path := tmp_path / f"trial.{ending}"), variable_value_labels=labels)
    trial = crtnd.read_trial(path)
    assert trial.clusters[-2:] == ("San Jose (1)", "San Jose (2)")
    assert "kept apart" in trial.warnings[0]
    found, expected = (
        numbers(crtnd.analyze(each, covariates="age", methods="covariate_adjusted"))
        for each in (trial, table)
    )
    pd.testing.assert_frame_equal(found, expected)


def test_periods_in_the_order_that_the_file_declares(tmp_path):
    table, names = wedge(), ["start", "early", "mid", "late", "end"]
    ordered = table.assign(period=pd.Categorical(names * 8, names, ordered=True))[::-1]
    assert list(crtnd.read_trial(ordered).periods) == names
    months = table.assign(period=table["period"] + 728)[::-1]
    pyreadstat.write_dta(months, str(path := tmp_path / "t.dta"), variable_format={"period": "%tm"})
    assert crtnd.read_trial(path).periods == (
        *("2020-10", "2020-11", "2020-12", "2021-01", "2021-02"),
    )


def test_encoding_of_a_stata_file(tmp_path):
    path = tmp_path / "trial.dta"
    table = TABLE.replace({"cluster": {"c1": "Сити".encode("cp1251").decode("latin-1")}})
    table.to_stata(path, write_index=False, version=114)
    assert "Сити" in crtnd.read_trial(path, encoding="cp1251").clusters
    assert "is not an encoding" in refusal(path, encoding="russian")


@pytest.mark.parametrize("mark", ['"', '" ', ' "'])
@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("copies", [1, 40])
def test_ditto_marks_swallow_no_rows(mark, delimiter, place, copies, tmp_path):
    people = pd.concat([participants(TABLE)] * copies)
    people.insert(place, "note", "ok")
    people.iloc[[5, 9], place] = "DITTO"
    text = people.to_csv(index=False, sep=delimiter)
    (path := tmp_path / "trial.txt").write_text(text.replace("DITTO", mark))
    assert re.search(r"lines? 7.* ditto", refusal(path))


def test_unused_columns_stop_nothing():
    odd = {
        "words": ["x" * 200_000, *"abcdefghijk"],
        "lists": [[i] for i in range(12)],
        "mixed": [1, "1,5", "1.5", None, np.inf, b"\xff", {}, 1j, pd.NaT, True, "#REF!", ()],
    }
    analysis = crtnd.analyze(TABLE.assign(**odd), methods="log_contrast")
    assert_same(pickle.loads(pickle.dumps(analysis)).trial)


def test_r_workspace_with_two_tables(tmp_path):
    tables = {"draft": for_r(TABLE[:8]), "final": for_r(TABLE)}
    rdata.write_rda(path := tmp_path / "trial.rda", tables)
    assert "--sheet" in refusal(path)
    assert_same(crtnd.read_trial(path, sheet="final"))


def test_cvcrand_list_is_checked_against_the_trial(tmp_path):
    trial, listed = CASES / "listed_trial.csv", CASES / "allocations_cvcrand.csv"
    outcome = command("analyze", trial, "--allocations", listed, *QUICK)
    assert "in the order of their file" in " ".join(outcome.answer["warnings"])
    reordered = save(pd.read_csv(trial).sort_values("treated"), tmp_path / "trial.csv")
    assert "no row marked as" in command("analyze", reordered, "--allocations", listed).message


def listed_p_value(path):
    options = ["--allocations", path, "--methods", "log_contrast_exact"]
    outcome = command("analyze", CASES / "listed_trial.csv", *options)
    return outcome.answer["results"][0]["p_value"]


@pytest.mark.parametrize("name", ["allocations_cvcrand.csv", "allocations_clusters_in_rows.csv"])
@pytest.mark.parametrize("mark", ",;\t|")
@pytest.mark.parametrize(("before", "after"), [(0, 0), (0, 2), (3, 0), (1, 1)])
def test_list_with_any_separator_a_title_and_blank_columns(name, mark, before, after, tmp_path):
    rows = [line.split(",") for line in (CASES / name).read_text().splitlines()]
    lines = [mark.join([""] * before + row + [""] * after) for row in rows]
    (tmp_path / name).write_text("\n".join(["Allocations that were kept", "", *lines]))
    assert listed_p_value(tmp_path / name) == pytest.approx(16 / 30)


@pytest.mark.parametrize("place", [1, 2, 10, 30])
def test_allocations_before_the_names_are_never_dropped(place, tmp_path):
    listed = pd.read_csv(CASES / "allocations_clusters_in_rows.csv")
    listed.insert(place, "cluster", listed.pop("cluster"))
    path = save(listed, tmp_path / "list.csv")
    outcome = command("analyze", CASES / "listed_trial.csv", "--allocations", path)
    assert 'column "tx1" holds arms' in outcome.message
    assert "Put the names first" in outcome.message
    listed.insert(0, "cluster", listed.pop("cluster"))
    assert listed_p_value(save(listed, path)) == pytest.approx(16 / 30)


@pytest.mark.parametrize("ending", ["csv", "rds"])
def test_power_reads_its_baseline_as_analyze_does(ending, tmp_path):
    clean = TABLE.assign(cluster=[f"{d} / {v}" for d in "AB" for v in range(6)])
    bands = pd.DataFrame({"district": np.repeat(["A", "B"], 6), "village": [*range(6)] * 2})
    table = pd.concat(
        [
            bands.assign(year=1, cases=1, tested=2),
            bands.assign(year=2, cases=TABLE["test_positive"] - 1, tested=TESTS - 2),
            bands.assign(year=3, cases=50, tested=60),
        ]
    )
    path = written(table, tmp_path, ending)
    power = ["power", "--relative-risk", 0.5, "--cases", 300, "--replicates", 50, "--workers", 1]
    power += [*QUICK, "--target-power", 0.2]
    options = ["--column", "cluster=district", "--column", "cluster=village", "--where", "year!=3"]
    assert "--sum-rows" in command(*power, path, *options, "--column", "period=none").message
    found = command(*power, path, *options, "--sum-rows").answer
    assert found["results"] == command(*power, save(clean, tmp_path / "c.csv")).answer["results"]


@pytest.mark.parametrize(
    ("treated", "control", "options"),
    [
        ("nets", "control", {}),
        ("intervention", "usual", {}),
        ("nets", "usual", {"control_label": "usual"}),
        ("nets", "usual", {"treated_label": "nets"}),
    ],
)
def test_one_arm_settles_the_other(treated, control, options):
    worded = TABLE.assign(treated=np.where(TABLE["treated"], treated, control))
    found = crtnd.read_trial(worded, **options).to_frame()
    pd.testing.assert_frame_equal(found, crtnd.read_trial(TABLE).to_frame())
