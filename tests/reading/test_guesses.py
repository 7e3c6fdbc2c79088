"""Each kind of guess is warned of or refused, and its remedy leads to the right answer."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import codes, command, contrasts, follow, hard, parallel, save
from reading.small_trials import (
    COUNTS,
    FIRST,
    PEOPLE,
    QUICK,
    TABLE,
    WEDGE,
    assert_reads_as,
    assert_right,
    hard_file,
    refusal,
    said,
)

import crtnd
from crtnd.support.text import join_list


def warning_of(table, code, **options):
    (warning,) = crtnd.read_trial(table, **options).warnings
    assert warning.code == code
    return warning


def test_error_cell_is_no_value_to_filter_by():
    table = TABLE.assign(ok=["#REF!", "no", *["yes"] * 10])
    assert 'row 1, column "ok": "#REF!"' in refusal(table, "error_in_filter", where="ok!=no")
    assert_reads_as(TABLE[2:], table, where="ok!=no,#REF!")


def test_any_column_that_is_summed_over_is_named():
    trial = crtnd.read_trial(PEOPLE.assign(zz=PEOPLE.index % 2, zone=PEOPLE["cluster"].str[-1]))
    assert trial.warnings == ()
    assert trial.notes[-1].code == "summed_columns"
    assert '"zz"' in trial.notes[-1]
    assert "zone" not in trial.notes[-1]


def in_villages(plain, unit):
    first = plain.assign(test_positive=1, test_negative=1, village=plain["cluster"] + "a")
    rest = plain.assign(village=plain["cluster"] + "b")
    rest[COUNTS] -= 1
    return pd.concat([first, rest], ignore_index=True).rename(columns={"cluster": unit})


@pytest.mark.parametrize("plain", [TABLE, WEDGE], ids=["parallel", "wedge"])
def test_villages_within_larger_units(plain):
    table = in_villages(plain, "zz")
    larger, own = warning_of(table, "nested_clusters").remedies
    assert_reads_as(plain, table, **larger)
    assert said(table, **own) == []


@pytest.mark.parametrize("lost", ["row at a start", "first rows", "zero counts", "a unit's name"])
def test_larger_units_are_found_despite_a_gap(lost):
    table = in_villages(WEDGE, "zz")
    start = np.flatnonzero(WEDGE["period"] == FIRST)[2]
    if lost == "zero counts":
        table.loc[start, COUNTS] = 0
    elif lost == "a unit's name":
        table.loc[start, "zz"] = None
    else:
        table = table.drop(range(start - (lost == "first rows"), start + 1))
    assert '"zz"' in warning_of(table, "nested_clusters")


def test_remedy_for_larger_units(tmp_path):
    path = hard_file(in_villages(TABLE, hard("zone")), tmp_path)
    assert_right(follow("nested_clusters", "analyze", path, *QUICK))


def nested_in_other_ways():
    sites = pd.concat([in_villages(WEDGE, "zz"), WEDGE.assign(village=WEDGE["cluster"] + "c")])
    sites = sites.assign(zz=sites["village"].str[:-1]).drop(columns="cluster")
    sites = sites.sort_values(["zz", "village", "period"], ignore_index=True)
    first_treated = sites.index == sites["treated"].idxmax()
    yield "one late site", sites.assign(treated=sites["treated"].mask(first_treated, 0))
    yield "letter case", sites.assign(zz=sites["zz"].mask(sites.index == 3, "C1"))
    yield "merged cells", sites.assign(zz=sites["zz"].mask(sites["zz"].duplicated()))
    pairs = in_villages(TABLE, "zz")
    yield "codes by arm", pairs.assign(zz=100 * pairs["treated"] + pairs.index % 12 + 100)
    yield "most units have one site", pairs[:18]


@pytest.mark.parametrize("kind", dict(nested_in_other_ways()))
def test_larger_units_are_found_however_they_are_written(kind):
    assert '"zz"' in warning_of(dict(nested_in_other_ways())[kind], "nested_clusters")


def test_largest_of_several_units_is_offered_and_all_are_named():
    villages = in_villages(TABLE, "zz").rename(columns={"village": "parish"})
    table = pd.concat(villages.assign(site=villages["parish"] + end) for end in "xy")
    table = table[["parish", "zz", "site", "treated", *COUNTS]]
    warning = warning_of(table, "nested_clusters")
    assert '"parish"' in warning
    assert_reads_as(TABLE.assign(**2 * TABLE[COUNTS]), table, **warning.remedies[0])


def test_larger_units_in_a_cluster_file(tmp_path):
    sites = in_villages(TABLE, hard("zone"))
    listed = save(sites.drop(columns=COUNTS), tmp_path / "sites.csv")
    counts = sites[["village", *COUNTS]]
    line = ["analyze", hard_file(counts, tmp_path), "--cluster-file", listed, *QUICK]
    assert_right(follow("nested_clusters", *line))
    options = {"cluster_file": listed, "columns": {"cluster": hard("zone")}, "sum_rows": True}
    assert crtnd.read_trial(counts.drop([0, 1, 12]), **options).empty_clusters == ("c1",)


def test_strata_doses_and_copies_of_the_arm_are_no_larger_units():
    table = parallel(clusters=60).iloc[:, :4]
    arm, rng = table["treated"], np.random.default_rng(0)
    percents = 70 * arm + rng.integers(12, size=60)
    table = table.assign(
        a=table.index // 2, b=arm + 1, c=percents, d=percents / 100, e=arm * percents
    )
    assert said(table) == []


@pytest.mark.parametrize(("title", "copies"), [("participant_id", 1), ("zz", 1), ("PID", 250)])
def test_repeated_tests_of_one_participant(title, copies, tmp_path):
    """The large file takes the quick way through the reader."""
    people = pd.concat([PEOPLE] * copies, ignore_index=True)
    people = people.assign(**{title: [f"p{i}" for i in people.index]}, n_th=1)
    people.loc[50:60, title] = ""
    assert said(save(people, tmp_path / "t.csv")) == []
    path = save(pd.concat([people[:9].assign(n_th=2), people]).sort_index(), tmp_path / "t.csv")
    warning = warning_of(path, "repeated_participants")
    assert f'9 rows "{title}"' in warning
    assert said(path, **warning.remedies[0]) == said(path, where="n_th=1") == []


def test_remedy_for_repeated_identifiers(tmp_path):
    path = hard_file(PEOPLE.assign(id=PEOPLE.index // 2), tmp_path)
    assert_right(follow("repeated_participants", "analyze", path, *QUICK))


@pytest.mark.parametrize(
    ("title", "visits"), [("member", "visit"), ("nr", "ronde"), ("zz", "wave")]
)
@pytest.mark.parametrize("returning", [1, 0.1])
def test_people_numbered_within_their_cluster(title, visits, returning):
    people = PEOPLE.assign(**{title: PEOPLE.groupby("cluster").cumcount() + 1, visits: 1})
    again = people.sample(frac=returning, random_state=0).assign(**{visits: 2})
    table = pd.concat([people, again]).sample(frac=1, random_state=0)
    warning = warning_of(table, "repeated_participants", baseline="none")
    assert f'{len(again)} rows "{title}"' in warning
    assert_reads_as(TABLE, table, where=f"{visits}=1")


def revisited():
    """The same people at several visits, written in ways that each hid the repeats."""
    number = PEOPLE.groupby("cluster").cumcount()
    twice = pd.concat([PEOPLE.assign(zz=number + 1, visit=visit) for visit in (1, 2)])
    yield "named after a household", twice.rename(columns={"zz": "hh_member_id"})
    within_homes = twice.assign(household=twice["zz"] // 4, member=twice["zz"] % 4 + 1)
    yield "numbered within households", within_homes.drop(columns="zz")
    yield "ten to a cluster", PEOPLE.assign(child_id=number % 10)
    yield "one row entered twice", pd.concat([twice, twice[:1]]).eval("zz = 3 * zz")
    many = [PEOPLE.assign(zz=3 * number, visit=visit) for visit in range(1, 15)]
    yield "fourteen visits", pd.concat(many)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(len(twice)) % 300, "D")
    yield "dated visits", twice.drop(columns="visit").assign(seen=days)


@pytest.mark.parametrize("kind", dict(revisited()))
def test_repeated_visits_are_found_however_they_are_written(kind):
    assert said(dict(revisited())[kind], baseline="none") == ["repeated_participants"]


@pytest.mark.parametrize(
    ("form", "small", "is_suspect"),
    [
        ("{}", "13", False),
        ("KEL-{:03}", "KEL-014", False),
        ("{}", "111", True),
        ("{}", "01", True),
        ("V{}", "V 4", True),
        ("V{}", "test", True),
    ],
)
def test_small_cluster_is_suspect_only_if_it_breaks_the_numbering(form, small, is_suspect):
    people = PEOPLE.assign(cluster=PEOPLE["cluster"].map(lambda name: form.format(int(name[1:]))))
    table = pd.concat([people, people, people[:2].assign(cluster=small, treated=1)])
    assert said(table) == ["stray_cluster"] * is_suspect


@pytest.mark.parametrize(("small", "is_suspect"), [("Kricak", False), ("Sorosuttan", True)])
def test_small_cluster_is_suspect_if_it_nearly_spells_another(small, is_suspect):
    names = {"c1": "Sorosutan", "c2": "Terban", "c3": "Baciro", "c4": "Gowongan", "c5": "Bener"}
    people = PEOPLE.assign(cluster=PEOPLE["cluster"].map(names)).dropna()
    table = pd.concat([people, people, people[:1].assign(cluster=small)])
    assert said(table) == ["stray_cluster"] * is_suspect


PAIRS = TABLE.groupby("treated").cumcount()


def strata_warnings(table, **options):
    return codes(crtnd.analyze(table, methods="score", **options).warnings).count("unused_strata")


@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("Stratum", TABLE.index % 3),
        ("stratified_by", TABLE.index % 3),
        ("matchedPairID", TABLE.index // 2),
        ("block", PAIRS // 2),
        ("set", [f"Stratum {i % 3}" for i in TABLE.index]),
        ("zz", PAIRS),
    ],
)
def test_strata_that_are_not_used(title, values):
    table = TABLE.assign(**{title: values})
    assert strata_warnings(table) == 1
    assert strata_warnings(PEOPLE, cluster_file=table[["cluster", title]]) == 1
    assert strata_warnings(table, strata=title) == 0
    assert strata_warnings(table, accept="unused_strata") == 0


def test_strata_by_their_label_or_in_merged_cells_and_pairs_before_strata(tmp_path):
    path, zones = tmp_path / "t.dta", pd.Series(TABLE.index // 4)
    pyreadstat.write_dta(TABLE.assign(v5=zones), path, column_labels={"v5": "Randomised stratum"})
    assert strata_warnings(path) == 1
    assert strata_warnings(TABLE.assign(stratum=zones.mask(zones.duplicated()))) == 1
    both = crtnd.analyze(TABLE.assign(stratum=PAIRS // 2, pair=PAIRS), methods="score")
    assert both.warnings[0].remedies == [{"strata": "pair"}]


def test_columns_that_cannot_be_strata():
    assert strata_warnings(TABLE.assign(block=(PAIRS + TABLE["treated"]) // 2)) == 0
    others = {"strata": 1, "pair": TABLE["cluster"], "stratum": TABLE["treated"]}
    assert strata_warnings(TABLE.assign(repair=TABLE.index % 3, **others)) == 0
    assert strata_warnings(PEOPLE.assign(age_stratum=PEOPLE.index % 3)) == 0


def test_remedy_for_unused_strata(tmp_path):
    path = hard_file(TABLE.assign(**{hard("pair"): PAIRS}), tmp_path)
    found = follow("unused_strata", "analyze", path, "--methods", "log_contrast_exact").answer
    differences = pd.Series(contrasts(TABLE) * (2 * TABLE["treated"] - 1)).groupby(PAIRS).sum()
    sums = np.array(list(itertools.product([-1, 1], repeat=6))) @ differences.to_numpy()
    expected = np.mean(np.abs(sums) >= abs(differences.sum()) - 1e-9)
    assert found["results"][0]["p_value"] == pytest.approx(expected)


def test_note_does_not_offer_an_option_that_was_given():
    table = in_villages(TABLE, "zz")
    trial = crtnd.read_trial(table, columns={"cluster": "village"})
    assert "nested_clusters" in codes(trial.notes)
    assert "--column" not in " ".join(trial.notes)
    trial = crtnd.read_trial(PEOPLE.assign(zz=PEOPLE.index % 3), where="zz!=0")
    assert "summed_columns" in codes(trial.notes)
    assert "--where" not in " ".join(trial.notes)


def test_households_and_numbers_within_clusters_are_no_repeats():
    number = PEOPLE.groupby("cluster").cumcount()
    homes = PEOPLE["cluster"] + (number // 3).astype(str)
    assert said(PEOPLE.assign(id=number, household=homes, age=PEOPLE.index % 70)) == []
    assert said(PEOPLE.assign(dwelling_id=homes, member=number % 2)) == []
    assert said(PEOPLE.assign(first_name=[f"N{i * i % 53}" for i in PEOPLE.index])) == []
    assert said(PEOPLE.assign(hhid=number // 20, person_id=number % 20)) == []


@pytest.mark.parametrize("rows", [[14], [12], [16, 17], [15, 16, 17]])
@pytest.mark.parametrize("slip", ["c3.", "x"])
def test_misspelt_cluster_in_a_wedge(rows, slip):
    table = WEDGE.copy()
    table.loc[rows, "cluster"] = slip
    assert re.search(f'"{slip}" .row {rows[0] + 1}.*"c3"', warning_of(table, "stray_cluster"))


def test_staircase_has_no_misspelt_cluster():
    assert said(WEDGE[(WEDGE["period"] - FIRST).isin([-1, 0])]) == []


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
    with pytest.raises(crtnd.InputError, match='"site" for cluster'):
        crtnd.read_trial(table)


RATES = TABLE.drop(columns="test_negative").assign(pyrs=TABLE["test_negative"] + 0.5)


@pytest.mark.parametrize("role", ["total", "test_negative"])
def test_person_time_is_no_number_tested(role, tmp_path):
    title = hard("child years")
    table = TABLE.iloc[:, :3].assign(**{title: 100 * TABLE["test_negative"]})
    options = ["--column", f"{role}={title}", *QUICK]
    assert_right(
        followed := follow("time_as_tests", "analyze", hard_file(table, tmp_path), *options)
    )
    assert "person_time column" in [row["what"] for row in followed.answer["reading"]]
    assert said(RATES, columns={role: "pyrs"}) == ["fractional_count"]


def test_person_time_beside_negatives_keeps_rows_with_nobody_tested():
    table = TABLE.assign(person_years=RATES["pyrs"], zone=TABLE.index % 2)
    table.loc[0, ["test_positive", "test_negative"]] = 0
    analysis = crtnd.analyze(table, strata="zone")
    assert len(analysis.trial.clusters) == 11
    alone = crtnd.analyze(table.drop(columns="test_negative"), strata="zone", methods="score_exact")
    assert analysis["rate_ratio"].estimate == pytest.approx(alone["score_exact"].estimate)
    table.loc[3, "person_years"] = None
    assert crtnd.read_trial(table).rates is None
    assert said(table, columns={"person_time": "person_years"}) == ["missing_number"]


def test_clusters_person_time_is_counted_once():
    times = RATES[["cluster", "pyrs"]]
    options = {"columns": {"person_time": "pyrs"}}
    joined = crtnd.read_trial(PEOPLE, cluster_file=times, **options)
    merged = crtnd.read_trial(PEOPLE.merge(times), **options)
    for trial in (joined, merged):
        np.testing.assert_allclose(trial.rates.batch.negatives[0], times["pyrs"])
    assert (codes(joined.warnings), codes(merged.warnings)) == ([], ["repeated_person_time"])
    merged = crtnd.read_trial(PEOPLE.merge(times), repeated_person_time="once", **options)
    assert merged.warnings == ()


@pytest.mark.parametrize(("remedy", "rows_each"), [(0, 2), (1, 1)], ids=["sum", "once"])
def test_repeated_person_time_is_declared_either_way(remedy, rows_each, tmp_path):
    """The treated clusters have two rows, so the reading halves or doubles the estimate."""
    treated = RATES["treated"] == 1
    path = hard_file(pd.concat([RATES, RATES[treated].assign(test_positive=0)]), tmp_path)
    outcome = follow("repeated_person_time", "analyze", path, "--sum-rows", *QUICK, remedy=remedy)
    assert_right(
        outcome, TABLE.assign(test_negative=RATES["pyrs"] * np.where(treated, rows_each, 1))
    )


def thousands(values):
    return [f"{value:,}" for value in values]


GUESSES = {
    "repeated_person_time": (
        pd.concat([RATES, RATES]).rename(columns={"pyrs": "person_time"}),
        {"sum_rows": True},
    ),
    "thousands_guessed": (TABLE.assign(x="0.5", person_time=thousands(range(1001, 1013))), {}),
    "totals_as_negatives": (
        TABLE.iloc[:, :3].assign(tested=99),
        {"columns": {"test_negative": "tested"}},
    ),
    "time_as_tests": (TABLE.iloc[:, :3].assign(days=99), {"columns": {"total": "days"}}),
    "nested_clusters": (in_villages(TABLE, "zz"), {}),
    "stray_cluster": (pd.concat([PEOPLE, PEOPLE[:1].assign(cluster="c 1.")]), {}),
}


@pytest.mark.parametrize("code", GUESSES)
def test_strict_reading_refuses_each_guess_until_it_is_declared(code):
    table, options = GUESSES[code]
    trial = crtnd.read_trial(table, **options)
    assert code in codes(each for each in (*trial.warnings, *trial.notes) if each.is_guess)
    with pytest.raises(crtnd.InputError) as caught:
        crtnd.read_trial(table, strict=True, **options)
    assert next(each for each in (*trial.warnings, *trial.notes) if each.code == code) in (
        caught.value.with_flags
    )
    declared = caught.value.finding.remedies[-1]
    declared["columns"] += [f"{role}={name}" for role, name in options.get("columns", {}).items()]
    assert crtnd.read_trial(table, strict=True, **options | declared).warnings == ()


@pytest.mark.parametrize(
    ("code", "role", "form"),
    [
        ("thousands_guessed", "test_negative", "{},000"),
        ("unclear_decimal_mark", COUNTS[0], "{}.000"),
    ],
)
def test_remedy_for_three_decimals(code, role, form, tmp_path):
    path = tmp_path / "t.csv"
    table = TABLE.assign(**{role: TABLE[role].map(form.format), hard("x"): 1})
    table.to_csv(path, sep="," if "," in form else ";", index=False)
    outcome = follow(code, "analyze", path, *QUICK)
    assert_right(outcome)
    assert form[2] in [row["value"] for row in outcome.answer["reading"]]


@pytest.mark.parametrize(
    ("typed", "other"),
    [("V11", "V1-1"), ("5y", "<5y"), ("1", "01"), ("A", "A-"), ("1.5", "15"), ("5", "5%")],
)
def test_where_matches_only_the_value_typed(typed, other):
    table = TABLE.assign(x=[typed, other, *["rest"] * 10])
    assert_reads_as(TABLE[1:], table, where=f"x!={typed}")
    assert said(table[1:], where=f"x!={typed}") == ["no_such_value"]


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
    assert said(pd.concat([TABLE, TABLE]), sum_rows="no") == said(pd.concat([TABLE, TABLE])) != []
    assert said(TABLE, strict="perhaps") == ["bad_switch"]


def test_where_takes_a_value_with_a_comma_in_quotes():
    table = TABLE.assign(x=[hard("a"), "b", "", *["rest"] * 9])
    assert_reads_as(TABLE[3:], table, where=f"x!={join_list([hard('a'), 'b'])},")
    assert_reads_as(TABLE[1:], table, where=f"x!={hard('a')}")
