"""Each kind of guess is warned of or refused, and its remedy leads to the right answer."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import command, parallel, participants, save, wedge

import crtnd
from crtnd.cli.parser import build_parser, settle_repeats

TABLE = parallel(tests=15).iloc[:, :4]
PEOPLE = participants(TABLE)
WEDGE = wedge(starts=(2, 3, 3, 4, 5, 6, 9, 9), periods=6)
FIRST = WEDGE["period"].where(WEDGE["treated"] == 1).groupby(WEDGE["cluster"]).transform("min")
EXPOSURE = crtnd.read_trial(WEDGE).exposure


def said(table, **options):
    """The refusal, or else the warnings."""
    try:
        return " ".join(crtnd.read_trial(table, **options).warnings)
    except crtnd.InputError as error:
        return error.with_flags


def following(message, start):
    """The options that a message offers from `start` on, as keywords."""
    flags = re.search(rf"{start}.*?(?=[.;]( |$)| to | in place| for )", message)[0]
    options = vars(build_parser().parse_args(["analyze", *shlex.split(flags)]))
    settle_repeats(options.pop("command"), options)
    return options


def assert_reads_as(plain, table, **options):
    """The same counts and histories, and no warning."""
    found, expected = crtnd.read_trial(table, **options), crtnd.read_trial(plain)
    assert found.warnings == ()
    np.testing.assert_array_equal(found.batch.positives, expected.batch.positives)
    np.testing.assert_array_equal(found.batch.negatives, expected.batch.negatives)
    np.testing.assert_array_equal(found.exposure, expected.exposure)


def with_starts(names, title="period", never=None):
    name = dict(enumerate(names, 1))
    starts = [name.get(first, never) for first in FIRST]
    table = WEDGE.drop(columns="treated").assign(period=WEDGE["period"].map(name), start=starts)
    return table.rename(columns={"period": title})


ORDERS = {
    "as written": lambda table: table,
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
    "sorted": lambda table: table.sort_values(list(table.columns[:2])),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    ("title", "names"),
    [
        ("period", "Oct Nov Dec Jan Feb Mar"),
        ("period", "August September October November December January"),
        ("month", "10 11 12 1 2 3"),
        ("period", "12 1 2 3 4 5"),
        ("week", "50 51 52 53 1 2"),
        ("period", "W49 W50 W51 W52 W1 W2"),
        ("period", "M09 M10 M11 M12 M01 M02"),
    ],
)
def test_periods_over_a_new_year(title, names, order):
    table = ORDERS[order](with_starts(names.split(), title))
    assert_reads_as(WEDGE, table, **following(said(table), "--period-order"))
    with_arms = table.drop(columns="start").assign(treated=WEDGE["treated"])
    assert_reads_as(WEDGE, with_arms, **following(said(with_arms), "--period-order"))


def test_whole_year_of_quarters_is_in_doubt():
    plain = WEDGE[WEDGE["period"] <= 4]
    table = with_starts(["Q3", "Q4", "Q1", "Q2"]).dropna(subset="period")
    for arrange in ORDERS.values():
        assert "--period-order" in said(arrange(table))
    assert_reads_as(plain, table, period_order="Q3,Q4,Q1,Q2")
    assert '"Q2" is not in --period-order' in said(table, period_order="Q3,Q4,Q1")


def test_label_with_two_numbers_and_no_year_is_in_doubt():
    names = ["T1 A1", "T2 A1", "T3 A1", "T1 A2", "T2 A2", "T3 A2"]
    for order in ("as written", "shuffled"):
        table = ORDERS[order](with_starts(names))
        assert_reads_as(WEDGE, table, **following(said(table), "--period-order"))


def test_arms_that_say_only_who_is_ever_treated():
    table = with_starts(range(1, 7)).assign(arm=FIRST.notna())
    assert_reads_as(WEDGE, table, **following(said(table), "--column start"))


CALENDARS = [
    range(1, 7),
    range(2010, 2022, 2),
    [202310, 202311, 202312, 202401, 202402, 202403],
    ["Q3 Y1", "Q4 Y1", "Q1 Y2", "Q2 Y2", "Q3 Y2", "Q4 Y2"],
    ["Oct 2023", "Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024", "Mar 2024"],
    ["Feb", "Mar", "Apr", "May", "Jun", "Jul"],
    ["2023-W50", "2023-W51", "2023-W52", "2024-W01", "2024-W02", "2024-W03"],
    pd.date_range("2023-10-31", periods=6, freq="ME"),
    pd.date_range("2023-12-04", periods=6, freq="14D").strftime("%d/%m/%Y"),
]


@pytest.mark.parametrize("names", CALENDARS, ids=lambda names: str(names[0]))
@pytest.mark.parametrize("gone", [0, 2])
def test_exposure_counts_periods_that_are_missing_or_left_out(names, gone):
    table = with_starts(names)[::-1]
    kept = table[table["period"] != names[gone]]
    expected = np.delete(EXPOSURE, gone, axis=1)
    trial = crtnd.read_trial(kept)
    np.testing.assert_array_equal(trial.exposure, expected)
    assert trial.warnings == ()
    with_arms = table.drop(columns="start").assign(treated=WEDGE["treated"], step=WEDGE["period"])
    trial = crtnd.read_trial(with_arms, where=f"step!={gone + 1}")
    np.testing.assert_array_equal(trial.exposure, expected)
    assert not trial.uncertain_starts.any()


def test_start_before_the_first_period_counts_from_then():
    trial = crtnd.read_trial(with_starts(range(2011, 2017)).query("period > 2013"))
    np.testing.assert_array_equal(trial.exposure, EXPOSURE[:, 3:])


def test_start_in_a_missing_period_is_uncertain():
    trial = crtnd.read_trial(WEDGE[WEDGE["period"] != 3])
    first = FIRST.groupby(WEDGE["cluster"]).first()
    assert list(trial.uncertain_starts) == list(first.isin([3, 4]))
    assert list(trial.exposure[first == 2][0]) == [0, 1, 3, 4, 5]


def test_crossover_counts_a_period_that_is_left_out():
    arms = np.array([[1, 1, 0, 0], [0, 0, 1, 1]] * 4).ravel()
    table = wedge(periods=4).assign(treated=arms)
    trial = crtnd.read_trial(table, crossover=True, where="period!=3")
    assert trial.exposure[:2].tolist() == [[1, 2, -2], [0, 0, 2]]


@pytest.mark.parametrize(
    ("periods", "starts"),
    [
        (range(2019, 2025), range(1, 7)),
        (range(1, 7), range(2019, 2025)),
        (CALENDARS[4], range(1, 7)),
        (CALENDARS[3], CALENDARS[4]),
        (range(1, 7), CALENDARS[7]),
    ],
)
def test_starts_in_other_units_are_refused(periods, starts):
    table = with_starts(periods).assign(start=with_starts(starts)["start"])
    with pytest.raises(crtnd.InputError, match=r'column "start": .* Write (the|each) start'):
        crtnd.read_trial(table)


@pytest.mark.parametrize(("names", "code"), [(range(6), 0), (range(1, 7), -1), (range(1, 7), -99)])
def test_code_for_never(names, code):
    table = with_starts(names, never=code)
    assert_reads_as(WEDGE, table, **following(said(table), "--control-label"))
    always = crtnd.read_trial(table, treated_label=code)
    assert always.warnings == ()
    assert (always.exposure[:, 0] > 0).sum() == 2


def test_error_cell_is_no_start_and_no_value_to_filter_by():
    table = with_starts(range(1, 7), never="#N/A")
    assert '"#N/A" is an error' in said(table)
    assert_reads_as(WEDGE, table, control_label="#N/A")
    table = TABLE.assign(ok=["#REF!", "no", *["yes"] * 10])
    assert 'row 1, column "ok": "#REF!" is an error' in said(table, where="ok!=no")
    assert_reads_as(TABLE[2:], table, where="ok!=no,#REF!")


@pytest.mark.parametrize(
    ("form", "codes"), [("%tm", range(729, 735)), ("%td", range(22_000, 22_042, 7))]
)
def test_start_that_lost_its_stata_format(form, codes, tmp_path):
    path = str(tmp_path / "t.dta")
    pyreadstat.write_dta(with_starts(codes, never=np.nan), path, variable_format={"period": form})
    assert_reads_as(WEDGE, path)


@pytest.mark.parametrize("months", ["10 11 12 1 2 3", "Oct Nov Dec Jan Feb Mar"])
@pytest.mark.parametrize("first_year", [2023, 1])
def test_year_and_month(months, first_year):
    years = first_year + (WEDGE["period"] > 3)
    table = WEDGE.drop(columns="period").assign(year=years, month=months.split() * 8)[::-1]
    assert "once for each" in said(table)
    assert_reads_as(WEDGE, table, columns={"period": ["year", "month"]})


@pytest.mark.parametrize(
    ("unit", "step"), [("week", "W"), ("month", "M"), ("quarter", "Q"), ("year", "Y")]
)
@pytest.mark.parametrize("form", [None, "%d/%m/%Y", "%d %b %Y"])
@pytest.mark.parametrize("late", [0, 2])
def test_dates_and_rollout_dates(unit, step, form, late):
    plain = WEDGE.assign(test_positive=WEDGE["test_positive"] // 9, test_negative=9)
    begins = pd.period_range("2023-11-20", periods=6, freq=step).start_time
    people = participants(plain.assign(rollout=with_starts(begins)["start"]))
    days = np.arange(len(people)) % (7 if unit == "week" else 28)
    people["date"] = begins[people.pop("period") - 1] + pd.to_timedelta(days, "D")
    people["rollout"] = pd.to_datetime(people["rollout"]) + pd.Timedelta(days=late)
    people["treated"] = (people["date"] >= people["rollout"]).astype(int)
    for name in ("date", "rollout") if form else ():
        people[name] = people[name].dt.strftime(form)
    expected = crtnd.read_trial(plain[plain["period"] != FIRST] if late else plain)
    by_start = crtnd.read_trial(people, columns={"start": "rollout"}, period_by=unit)
    np.testing.assert_array_equal(by_start.batch.positives, expected.batch.positives)
    np.testing.assert_array_equal(by_start.exposure, np.maximum(EXPOSURE - (late > 0), 0))
    assert by_start.warnings == ()


def test_period_in_which_a_participants_arm_changes_is_unobserved():
    days = pd.to_datetime([f"2024-{month}-{day}" for month in (1, 2, 3) for day in (5, 25)] * 8)
    table = WEDGE.assign(period=days)
    trial = crtnd.read_trial(table, period_by="month", sum_rows=True)
    lost = FIRST.isin([2, 4, 6]) & (FIRST - WEDGE["period"]).isin([0, 1])
    assert trial.batch.positives.sum() == WEDGE["test_positive"][~lost].sum()


def test_allocations_follow_the_periods_order():
    names = ["Oct", "Nov", "Dec", "Jan", "Feb", "Mar"]

    def p_value(names, **options):
        table = with_starts(names)
        starts = table.groupby("cluster")["start"].first()
        listed = pd.DataFrame([np.roll(starts, i) for i in range(8)], columns=starts.index)
        analysis = crtnd.analyze(table, allocations=listed, methods="score_exact", **options)
        return analysis.results[0].p_value, analysis.results[0].ci_high

    found = p_value(names, period_order=names, where="period!=Dec")
    assert found == p_value(range(1, 7), where="period!=3")


@pytest.mark.parametrize(
    ("title", "rounds", "stacked"),
    [
        ("redcap_event_name", ["baseline_arm_1", "endline_arm_1"], False),
        ("when", ["Pre", "Post"], False),
        ("svy", [0, 1], False),
        ("enquete", ["A", "B"], True),
    ],
)
def test_round_from_before_the_trial_under_any_name(title, rounds, stacked):
    early = participants(parallel(1, tests=15).iloc[:, :4].assign(treated=TABLE["treated"]))
    table = pd.concat([early.assign(**{title: rounds[0]}), PEOPLE.assign(**{title: rounds[1]})])
    table = table if stacked else table.sample(frac=1, random_state=0)
    assert_reads_as(TABLE, table, **following(said(table), "--column"))
    summed = crtnd.read_trial(table, **following(said(table), '--baseline "none'))
    assert (summed.warnings, len(summed.rows.numbers)) == ((), len(table))


def test_any_column_that_is_summed_over_is_named():
    trial = crtnd.read_trial(PEOPLE.assign(zz=PEOPLE.index % 2, zone=PEOPLE["cluster"].str[-1]))
    assert trial.warnings == ()
    assert 'summed over "zz". If' in trial.notes[-1]


@pytest.mark.parametrize("plain", [TABLE, WEDGE], ids=["parallel", "wedge"])
def test_villages_within_larger_units(plain):
    first = plain.assign(test_positive=1, test_negative=1, village=plain["cluster"] + "a")
    rest = plain.assign(village=plain["cluster"] + "b")
    rest[["test_positive", "test_negative"]] -= 1
    table = pd.concat([first, rest]).rename(columns={"cluster": "zz"})
    assert_reads_as(plain, table, **following(said(table), "--column cluster=zz"))
    assert said(table, **following(said(table), "--column cluster=village")) == ""


def test_strata_doses_and_copies_of_the_arm_are_no_larger_units():
    table = parallel(clusters=60).iloc[:, :4]
    arm, rng = table["treated"], np.random.default_rng(0)
    percents = 70 * arm + rng.integers(12, size=60)
    table = table.assign(
        a=table.index // 2, b=arm + 1, c=percents, d=percents / 100, e=arm * percents
    )
    assert said(table) == ""


@pytest.mark.parametrize(("title", "copies"), [("participant_id", 1), ("zz", 1), ("PID", 250)])
def test_repeated_tests_of_one_participant(title, copies, tmp_path):
    """The large file takes the quick way through the reader."""
    people = pd.concat([PEOPLE] * copies, ignore_index=True)
    people = people.assign(**{title: [f"p{i}" for i in people.index]}, n_th=1)
    people.loc[50:60, title] = ""
    assert said(save(people, tmp_path / "t.csv")) == ""
    path = save(pd.concat([people[:9].assign(n_th=2), people]).sort_index(), tmp_path / "t.csv")
    assert f'in 9 rows "{title}" repeats' in said(path)
    assert said(path, **following(said(path), "--column count")) == said(path, where="n_th=1") == ""


def test_households_and_numbers_within_clusters_are_no_repeats():
    number = PEOPLE.groupby("cluster").cumcount()
    homes = PEOPLE["cluster"] + (number // 3).astype(str)
    assert said(PEOPLE.assign(id=number, household=homes, age=PEOPLE.index % 70)) == ""


@pytest.mark.parametrize("rows", [[14], [12], [16, 17], [15, 16, 17]])
@pytest.mark.parametrize("slip", ["c3.", "x"])
def test_misspelt_cluster_in_a_wedge(rows, slip):
    table = WEDGE.copy()
    table.loc[rows, "cluster"] = slip
    assert f'"{slip}" (row {rows[0] + 1}) has just the periods that "c3" lacks' in said(table)


def test_staircase_has_no_misspelt_cluster():
    assert said(WEDGE[(WEDGE["period"] - FIRST).isin([-1, 0])]) == ""


@pytest.mark.parametrize(
    ("name", "size", "kept"),
    [("Sum", 7, True), ("All", 7, True), ("Sum", 45, False), ("Total", None, False)],
)
def test_last_cluster_is_totals_only_if_it_adds_up(name, size, kept):
    table = pd.DataFrame({"cluster": [*"abcdefghi", name], "size": [*range(1, 10), size]})
    draw = crtnd.randomize(table, treated=4, balance="size", keep=0.5, seed=1)
    assert draw.allocations.shape[1] == 9 + kept


def test_refusal_names_the_columns_that_were_guessed():
    table = PEOPLE.rename(columns={"cluster": "kelurahan"}).assign(site=PEOPLE.index % 4)
    assert re.search(r'is in both arms.* "site" for cluster', said(table))


RATES = TABLE.drop(columns="test_negative").assign(pyrs=TABLE["test_negative"] + 0.5)


@pytest.mark.parametrize("role", ["total", "test_negative"])
def test_person_time_is_no_number_tested(role):
    table = RATES.assign(pyrs=100 * TABLE["test_negative"])
    warning = said(table, columns={role: "pyrs"})
    trial = crtnd.read_trial(table, **following(warning, "--column person_time"))
    assert trial.is_rate
    assert list(trial.batch.negatives[0]) == list(table["pyrs"])
    assert "--column person_time=" in said(RATES, columns={role: "pyrs"})


def test_person_time_beside_negatives_keeps_rows_with_nobody_tested():
    table = TABLE.assign(person_years=RATES["pyrs"], zone=TABLE.index % 2)
    table.loc[0, ["test_positive", "test_negative"]] = 0
    analysis = crtnd.analyze(table, strata="zone")
    assert len(analysis.trial.clusters) == 11
    alone = crtnd.analyze(table.drop(columns="test_negative"), strata="zone", methods="score_exact")
    assert analysis["rate_ratio"].estimate == pytest.approx(alone["score_exact"].estimate)
    table.loc[3, "person_years"] = None
    assert crtnd.read_trial(table).rates is None
    assert "person-time is missing" in said(table, columns={"person_time": "person_years"})


def test_clusters_person_time_is_counted_once():
    times = RATES[["cluster", "pyrs"]]
    options = {"columns": {"person_time": "pyrs"}}
    joined = crtnd.read_trial(PEOPLE, cluster_file=times, **options)
    merged = crtnd.read_trial(PEOPLE.merge(times), **options)
    for trial in (joined, merged):
        np.testing.assert_allclose(trial.rates.batch.negatives[0], times["pyrs"])
    assert (len(joined.warnings), len(merged.warnings)) == (0, 1)


@pytest.mark.parametrize(
    ("typed", "other"),
    [("V11", "V1-1"), ("5y", "<5y"), ("1", "01"), ("A", "A-"), ("1.5", "15"), ("5", "5%")],
)
def test_where_matches_only_the_value_typed(typed, other):
    table = TABLE.assign(x=[typed, other, *["rest"] * 10])
    assert_reads_as(TABLE[1:], table, where=f"x!={typed}")
    assert f'has no value "{typed}"' in said(table[1:], where=f"x!={typed}")


def test_where_forgives_case_accents_and_decimals():
    table = TABLE.assign(x=["São Paulo", "2.0", *["rest"] * 10])
    assert_reads_as(TABLE[2:], table, where="x!=sao_paulo,2")


@pytest.mark.parametrize("title", ["participant_id", "zz"])
def test_identifiers_in_a_filter_reach_no_output(title, tmp_path):
    path = save(PEOPLE.assign(**{title: [f"K{i}K" for i in PEOPLE.index]}), tmp_path / "t.csv")
    (plan := tmp_path / "plan.yaml").write_text(f'where: ["{title}!=K7K"]')
    options = ["--where", f"{title}!=K1K,K2K,K3K", "--analysis-plan", plan, "--methods", "score"]
    saved = tmp_path / "saved.yaml"
    outcome = command("analyze", path, *options, "--save-plan", saved)
    analysis = crtnd.analyze(path, where=f"{title}!=K1K,K2K,K3K", methods="score")
    mistyped = command("analyze", path, "--where", f"{title}!=K1K,K9999K").message
    for words in (json.dumps(outcome.answer), str(analysis.options), str(analysis.trial.decisions)):
        assert f"3 listed values of {title}" in words
        assert not re.search(r"K\dK", words + mistyped)
    assert "K1K,K2K,K3K" in saved.read_text()


def test_column_called_baseline_is_a_covariate_too():
    early = parallel(1).iloc[:, :4].assign(treated=TABLE["treated"], period=0)
    table = pd.concat([early, TABLE.assign(period=1)]).assign(x=lambda t: t.index % 5)
    options = {"baseline": 0, "methods": "score_adjusted"}
    found = crtnd.analyze(table.rename(columns={"x": "baseline"}), covariates="baseline", **options)
    assert found.results == crtnd.analyze(table, covariates="x", **options).results


def test_switch_is_checked():
    assert "--sum-rows" in said(pd.concat([TABLE, TABLE]), sum_rows="no")
    assert "must be true or false" in said(TABLE, strict="perhaps")
