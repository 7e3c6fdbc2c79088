"""Layouts that could be read wrongly without a word, and the remedies that messages offer."""

import pickle
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import codes, command, follow, hard, numbers, parallel, participants, save, wedge
from reading.small_trials import QUICK, TABLE, TESTS, assert_right, hard_file, refusal, said
from reading.writers import written

import crtnd
from crtnd.reading import named_columns
from crtnd.trial import LeftOut
from crtnd.variables import cluster_covariates

FREQUENCIES = TABLE.melt(["cluster", "treated"], var_name="result", value_name="k")


def assert_same(trial, table=TABLE):
    pd.testing.assert_frame_equal(trial.to_frame(), crtnd.read_trial(table).to_frame())


@pytest.mark.parametrize(
    ("events", "total"),
    [("Positive", "Total"), ("events", "trials"), ("n_pos", "N"), ("No. positive", "No. tested")],
)
def test_events_out_of_a_total(events, total):
    table = TABLE.iloc[:, :2].assign(**{events: TABLE["test_positive"], total: TESTS})
    assert_same(crtnd.read_trial(table))
    table.loc[3, total] = 0
    assert said(table) == ["total_below_positives"]


@pytest.mark.parametrize("others", [{}, {"ill": TABLE["test_negative"]}])
def test_totals_given_as_negatives_are_pointed_out(others, tmp_path):
    name = hard("seen here" if others else "All tested")
    path = hard_file(TABLE.iloc[:, :3].assign(**{name: TESTS}, **others), tmp_path)
    options = ["--column", f"test_negative={name}", *QUICK]
    assert_right(follow("totals_as_negatives", "analyze", path, *options))


def test_negatives_given_as_totals_are_pointed_out(tmp_path):
    few = TABLE.assign(test_positive=TABLE["test_positive"] + 10)
    path = hard_file(few.rename(columns={"test_negative": hard("well")}), tmp_path)
    options = ["--column", f"total={hard('well')}", *QUICK]
    assert_right(follow("total_below_positives", "analyze", path, *options), few)


@pytest.mark.parametrize("name", ["k", "n", hard("how many")])
@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("zeros", ["kept", "dropped"])
def test_frequencies_are_never_taken_for_participants(name, bands, zeros, tmp_path):
    shares = np.random.default_rng(0).multinomial(FREQUENCIES["k"], [1 / bands] * bands)
    table = pd.concat(FREQUENCIES.assign(k=shares[:, i], age=f"band {i}") for i in range(bands))
    table = table[table["k"] > 0] if zeros == "dropped" else table
    path = save(table.rename(columns={"k": name}), tmp_path / "trial.csv")
    outcome = command("analyze", path, *QUICK)
    if outcome.status:
        outcome = follow("possible_frequencies", "analyze", path, *QUICK)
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
    assert_right(follow("possible_frequencies", "analyze", path, *QUICK, remedy=1))


def test_participants_with_columns_like_counts_are_still_participants():
    people = participants(TABLE)
    rng, sizes = np.random.default_rng(0), people.groupby("cluster")["result"].transform("size")
    symptoms = {f"sign{i}": rng.integers(2, size=len(people)) for i in range(9)}
    ages = rng.integers(3, 45, len(people))
    people = people.assign(n=people.index + 1, total=sizes, tested=1, age=ages, **symptoms)
    trial = crtnd.read_trial(people)
    assert_same(trial)
    assert trial.warnings == ()
    assert said(people.assign(total=ages)) == ["possible_frequencies"]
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
    assert message.count("\n- ") == 6
    words = shlex.split(message.splitlines()[-1])
    assert words[:2] == ["crtnd", "analyze"]
    assert "keep=yes" in words
    for label, value in {"treated": 1, "positive": 1, "negative": 2}.items():
        words[words.index(f"--{label}-label") + 1] = value
    assert_right(command(*words[1:], *QUICK))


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


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_value_labels(ending, tmp_path):
    """Two clusters share a label, and two ages have one."""
    table = TABLE.assign(cluster=range(1, 13), age=[1, 80, *range(20, 30)])
    labels = {"cluster": {1: "San Jose", 2: "San Jose"}, "age": {1: "Infant", 80: "80 or over"}}
    write = getattr(pyreadstat, f"write_{ending}")
    write(table, str(path := tmp_path / f"trial.{ending}"), variable_value_labels=labels)
    trial = crtnd.read_trial(path)
    assert trial.clusters[-2:] == ("San Jose (1)", "San Jose (2)")
    assert codes(trial.warnings) == ["shared_label"]
    found, expected = (
        numbers(crtnd.analyze(each, covariates="age", methods="covariate_adjusted"))
        for each in (trial, table)
    )
    pd.testing.assert_frame_equal(found, expected)


def test_unused_columns_stop_nothing():
    odd = {
        "words": ["x" * 200_000, *"abcdefghijk"],
        "lists": [[i] for i in range(12)],
        "mixed": [1, "1,5", "1.5", None, np.inf, b"\xff", {}, 1j, pd.NaT, True, "#REF!", ()],
    }
    analysis = crtnd.analyze(TABLE.assign(**odd), methods="log_contrast")
    assert_same(pickle.loads(pickle.dumps(analysis)).trial)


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
    found = follow("repeated_cluster", *power, path, *options, "--column", "period=none").answer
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


def test_unclear_results_are_left_out_by_their_remedy(tmp_path):
    people = participants(TABLE)
    path = hard_file(pd.concat([people, people[:2].assign(result="equivocal")]), tmp_path)
    assert_right(follow("unclear_results", "analyze", path, *QUICK))


def test_proposed_command_runs_as_it_is(tmp_path):
    names = {"cluster": hard("desa"), "treated": hard("study grp"), "result": hard("PCR")}
    path = hard_file(participants(TABLE).assign(**{hard("x"): 1}).rename(columns=names), tmp_path)
    assert_right(follow("unclear_roles", "analyze", path, "--where", f"{hard('x')}=1", *QUICK))


@pytest.mark.parametrize("title", ["FluA", "fever", "Virus type", "altitude_group"])
def test_column_is_proposed_only_on_evidence(title):
    """Everyone in a household has the same virus, which does not make it the arm."""
    people = participants(TABLE).rename(columns={"cluster": "hhID", "treated": title})
    with pytest.raises(crtnd.InputError) as caught:
        crtnd.read_trial(people)
    assert caught.value.finding.remedies == [{"columns": ["cluster=NAME", "treated=NAME"]}]
    assert "--cluster-file" in caught.value.with_flags


def test_unclear_file_shows_its_columns_with_labels_and_few_values(tmp_path, monkeypatch):
    monkeypatch.setattr("crtnd.support.shell.IS_WINDOWS", False)  # shlex reads it back.
    people = participants(TABLE).set_axis(["v1", "v2", "v3"], axis=1)
    labels = ["Village", "Trial arm", "Laboratory result"]
    people["name"] = [f"person{i}" for i in people.index]
    pyreadstat.write_dta(people, str(path := tmp_path / "t.dta"), column_labels=[*labels, None])
    *lines, proposed = refusal(path, "unclear_roles").splitlines()
    assert [" ".join(line.split()) for line in lines if line.startswith('  "')] == [
        '"v1" Village 12 values',
        '"v2" Trial arm "0" and "1"',
        '"v3" Laboratory result "negative" and "positive"',
        f'"name" {len(people)} values',
    ]
    assert_right(command(*shlex.split(proposed)[1:], *QUICK))


@pytest.mark.parametrize("title", ["", "Enrolled patients\n\n"])
def test_row_of_values_is_not_taken_for_unknown_names(title, tmp_path):
    """Its "intervention" and "positive" are also names of columns."""
    people = participants(TABLE).set_axis(["desa", "lengan", "hasil"], axis=1)
    people["lengan"] = people["lengan"].map({1: "intervention", 0: "control"})
    (path := tmp_path / "t.csv").write_text(title + people.to_csv(index=False), encoding="utf-8")
    assert_right(follow("unclear_roles", "analyze", path, *QUICK))


def test_rows_of_the_baseline_are_kept_for_the_clusters_analysed():
    early = participants(parallel(1, 13, tests=15).iloc[:, :4].assign(treated=0, period=0))
    trial = crtnd.read_trial(pd.concat([early, participants(TABLE).assign(period=1)]), baseline=0)
    rows = trial.baseline_rows
    assert len(rows.numbers) == (early["cluster"] != "c13").sum()
    np.testing.assert_array_equal(np.bincount(rows.cluster, rows.positives), trial.before[0, :, 0])


NAMELESS = TABLE.drop(columns="cluster")


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta"])
def test_rows_of_counts_with_no_identifier(ending, tmp_path):
    path = written(NAMELESS.assign(size=range(100, 112)), tmp_path, ending)
    assert "cluster=none" in refusal(path, "unclear_roles")
    plan = tmp_path / "plan.yaml"
    assert_right(command("analyze", path, "--column", "cluster=none", "--save-plan", plan, *QUICK))
    assert_right(command("analyze", "--analysis-plan", plan))


@pytest.mark.parametrize("title", ["period", "periodname"])
def test_cluster_periods_are_not_taken_for_clusters_unwarned(title):
    table = wedge().rename(columns={"cluster": "unit name", "period": title})
    assert 'could be "unit name"' in refusal(table, "unclear_roles")
    assert said(table, columns={"cluster": "none"}) == ["periods_as_clusters"]
    assert said(table, columns={"cluster": "unit name", "period": title}) == []


def test_rows_with_no_identifier_may_have_units_totals_and_a_footnote(tmp_path):
    header, *rows = NAMELESS.to_csv(index=False).splitlines()
    totals = f"Total,{TABLE['test_positive'].sum()},{TABLE['test_negative'].sum()}"
    lines = [header, ",n,n", *rows, totals, "Source: the clinics"]
    (path := tmp_path / "t.csv").write_text("\n".join(lines), encoding="utf-8")
    assert_right(command("analyze", path, "--column", "cluster=none", *QUICK))
    people = participants(NAMELESS)
    assert said(people, columns={"cluster": "none"}) == ["nameless_cluster"]


@pytest.mark.parametrize("ending", ["csv", "txt", "xlsx"])
@pytest.mark.parametrize(
    "units",
    [
        ["", "", "(n)", "(n)"],
        ["[name]", "", "people", "people"],
        ["Village name", "Study arm", "PCR positive", "PCR negative"],
        ["text", "binary", "count", "count"],
    ],
)
def test_row_of_units_under_the_header(units, ending, tmp_path):
    rows = [units, ["", "", "n", "n"]] if ending == "txt" else [units]
    table = pd.concat([pd.DataFrame(rows, columns=TABLE.columns), TABLE])
    trial = crtnd.read_trial(written(table, tmp_path, ending))
    assert_same(trial)
    assert (trial.warnings, "rows_set_aside" in codes(trial.notes)) == ((), True)


@pytest.mark.parametrize(
    "row",
    [
        ["c1", "control", "lost", "lost"],
        ["c1", "contrl", "lost", "lost"],
        ["Village A", "", "lost", "lost"],
        ["Village A", "NA", "NA", "NA"],
        ["", "#REF!", "#REF!", "#REF!"],
    ],
)
def test_first_cluster_with_bad_counts_is_no_row_of_units(row):
    table = TABLE.assign(treated=TABLE["treated"].map({0: "control", 1: "treated"})).astype(object)
    table.loc[0] = row
    assert said(table) in (["not_a_number"], ["missing_number"])


def with_label(table, column, label, folder, ending="dta"):
    path = folder / f"t.{ending}"
    getattr(pyreadstat, f"write_{ending}")(table, str(path), column_labels={column: label})
    return path


@pytest.mark.parametrize(
    ("label", "ending"),
    [
        ("0=intervention, 1=control", "dta"),
        ("Treatment arm (1: Control; 0: Wolbachia)", "sav"),
        ("Control or not: intervention = 0, usual care = 1", "dta"),
        ("Group: 0 Treated 1 Not treated", "sav"),
        ("Control arm (0=no, 1=yes)", "dta"),
        ("Control cluster", "sav"),
        ("0-Int 1-Ctrl", "sav"),
        ("0=post-intervention, 1=pre-intervention", "dta"),
    ],
)
def test_variable_label_that_contradicts_the_arms(label, ending, tmp_path):
    swapped = TABLE.assign(treated=1 - TABLE["treated"], cluster=TABLE["cluster"].map(hard))
    path = with_label(swapped, "treated", label, tmp_path, ending)
    assert_right(follow("label_contradicts", "analyze", path, *QUICK))
    assert_right(follow("label_contradicts", "analyze", path, *QUICK, remedy=1), swapped)


@pytest.mark.parametrize(
    "label",
    [
        "1=intervention, 0=control",
        "Treatment (0 = no treatment, 1 = nets)",
        "Arm: 1 if treated, 0 otherwise",
        "Control or treated (0/1)",
        "Treatment: control=0, nets=1",
        "Control trial, year 1",
        "1=vector control, 0=none",
        "0=pre-intervention, 1=post-intervention",
        "0=standard treatment, 1=new treatment",
        "1=Usual care plus nets, 0=Usual care",
        "Vector control (1=yes)",
        "Control arm (1=no, 0=yes)",
        "Control=0",
        "1=intervention (vs control)",
        "0=delayed intervention, 1=immediate",
        "Treatment (1=yes, otherwise no)",
    ],
)
def test_variable_label_that_agrees_or_says_nothing(label, tmp_path):
    assert said(with_label(TABLE, "treated", label, tmp_path)) == []


def test_legend_of_the_results_or_in_a_title_or_a_cluster_file(tmp_path):
    people = participants(TABLE)
    people["result"] = (people["result"] == "negative").astype(int)
    path = with_label(people, "result", "PCR: 0 = positive, 1 = negative", tmp_path)
    assert_right(follow("label_contradicts", "analyze", path, *QUICK))
    path = with_label(people, "result", "Test negative (1=yes)", tmp_path)
    assert_right(follow("label_contradicts", "analyze", path, *QUICK))
    title = "arm (0=intervention, 1=control)"
    titled = TABLE.rename(columns={"treated": title})
    assert said(titled, columns={"treated": title}) == ["label_contradicts"]
    path = with_label(TABLE.iloc[:, :2], "treated", title, tmp_path)
    assert said(TABLE.drop(columns="treated"), cluster_file=path) == ["label_contradicts"]
