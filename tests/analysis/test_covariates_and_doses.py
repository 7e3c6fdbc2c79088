"""Participant covariates, doses and other pathogens, through `analyze`."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import codes, command, follow, hard, numbers, parallel, participants, refuses, save

import crtnd
from crtnd import diagnostics

CASES = Path(__file__).parent / "cases" / "participants"
PEOPLE = pd.read_csv(CASES / "age_and_sex.csv")
DOSES = pd.read_csv(CASES / "doses.csv")
PATHOGENS = pd.read_csv(CASES / "second_pathogen.csv")
SCORE = {"methods": "score"}


def enrolled(clusters, periods, size=400):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"cluster": rng.integers(clusters, size=size)})
    table["period"] = rng.integers(1, periods + 1, size)
    table["age"] = rng.integers(1, 40, size) + 3 * table["cluster"]
    table["result"] = (rng.random(size) < 0.7 - table["age"] / 90).astype(int)
    return table


@pytest.mark.parametrize(
    ("starts", "periods", "methods"),
    [
        ((1, 1, 1, 9, 9, 9), 1, "log_contrast_exact,score_exact"),
        ((2, 2, 3, 9), 3, "score_exact"),
    ],
)
def test_adjusted_p_value_is_exact(starts, periods, methods):
    """With no effect, the share of allocations whose p-value is at most p is p itself."""
    table = enrolled(len(starts), periods)
    p_values = []
    for allocation in sorted(set(itertools.permutations(starts))):
        treated = table["period"] >= np.array(allocation)[table["cluster"]]
        trial = table.assign(treated=treated.astype(int))
        analysis = crtnd.analyze(trial, participant_covariates="age", methods=methods, level=0.3)
        p_values.append(numbers(analysis)["p_value"])
    assert analysis.odds_ratios[0].estimate < 0.98
    for values in np.transpose(p_values):
        assert len(set(values)) >= len(values) / 2
        assert [np.mean(values <= p + 1e-12) for p in values] == pytest.approx(values)


def test_every_part_is_adjusted_as_if_it_stood_alone_and_shows_observed_counts():
    table = pd.read_csv(CASES / "coinfections.csv")
    options = {"participant_covariates": "age", **SCORE}
    analysis = crtnd.analyze(table, endpoints="serotype", subgroups="sex", **options)
    is_negative = table["result"] == "negative"
    own = {
        analysis.endpoints["DENV1"]: is_negative | table["serotype"].str.contains("DENV1"),
        analysis.subgroups["sex", "F"]: table["sex"] == "F",
    }
    for part, rows in own.items():
        assert part["score"] == crtnd.analyze(table[rows], **options)["score"]
        assert part["score"] != crtnd.analyze(table[rows], **SCORE)["score"]
        assert part.trial.to_frame().equals(crtnd.read_trial(table[rows]).to_frame())
    plain = crtnd.analyze(table, subgroups="sex", **SCORE)
    assert analysis.interactions["sex"] != plain.interactions["sex"]
    assert diagnostics.cluster_contrasts(analysis).equals(diagnostics.cluster_contrasts(plain))
    left_out = diagnostics.leave_one_out(analysis, "score")
    assert left_out.mean() == pytest.approx(analysis["score"].estimate, rel=0.02)


def test_baseline_is_weighted_as_the_periods_of_a_stepped_wedge_are():
    table = enrolled(8, 2, 900)
    table["treated"] = (table["cluster"] % 2) * (table["period"] == 2)
    options = {"participant_covariates": "age", "methods": "score_exact"}
    with_baseline, as_wedge = (crtnd.analyze(table, baseline=b, **options) for b in (1, None))
    assert with_baseline.odds_ratios[0].estimate == pytest.approx(as_wedge.odds_ratios[0].estimate)
    # The two scale the weights over different rows, which only moves the working variances.
    pd.testing.assert_frame_equal(numbers(with_baseline), numbers(as_wedge), rtol=0.03)


@pytest.mark.parametrize("method", ["score_adjusted", "score_adjusted_exact", "covariate_adjusted"])
def test_subgroup_that_is_a_covariate_has_an_estimate(method):
    table = PEOPLE.assign(side=PEOPLE["cluster"].str[1:].astype(int) % 2)
    plain = {"score_adjusted": "score", "score_adjusted_exact": "score_exact"}.get(method)
    analysis = crtnd.analyze(table, covariates="sex", subgroups="sex", methods=method)
    alone = crtnd.analyze(table[table["sex"] == "F"], methods=plain or "log_contrast")
    assert analysis.subgroups["F"][method].estimate == pytest.approx(alone.primary_result.estimate)
    by_side = crtnd.analyze(table, covariates="side", subgroups="side", methods=method)
    assert by_side.subgroups.to_frame()["estimate"].notna().all()


def test_cluster_mean_is_called_so_and_the_remedy_adjusts_participants(tmp_path):
    age = hard("age")
    file = save(PEOPLE.rename(columns={"age": age}), tmp_path / "a b.csv")
    analysis = crtnd.analyze(file, covariates=[age], methods="score,score_adjusted")
    assert analysis.covariate_label(age) == f"cluster mean of {age}"
    assert analysis.warnings_about("covariates") == list(analysis.warnings) != []
    named = crtnd.analyze(file, covariates=[age], methods="score_adjusted")
    assert codes(named.warnings_about("primary")) == ["covariate_is_cluster_mean"]
    quoted = '"' + age.replace('"', '""') + '"'
    followed = follow("covariate_is_cluster_mean", "analyze", file, "--covariates", quoted)
    assert followed.answer["settings"]["covariates"] == []
    expected = crtnd.analyze(PEOPLE, participant_covariates="age", **SCORE)["score"]
    assert vars(expected) in followed.answer["results"]


def test_note_on_summed_columns_leaves_out_those_that_the_analysis_names():
    def summed(**options):
        notes = crtnd.analyze(PATHOGENS, **SCORE, **options).trial.notes
        return [each.facts["columns"] for each in notes if each.code == "summed_columns"]

    assert [list(names) for names in summed(subgroups="SEX")] == [["chikungunya"]]
    assert not summed(participant_covariates="sex", other_pathogens="chikungunya")


def test_pooled_periods_warn_only_where_calendar_time_matters(tmp_path):
    seasons = pd.read_csv(CASES / "seasons.csv")
    file = save(seasons.rename(columns={"month": hard("month")}), tmp_path / "a b.csv")
    options = ("--column", f"period={hard('month')}", "--baseline", "none", "--methods", "score")
    followed = follow("pooled_periods", "analyze", file, *options).answer["results"][0]
    by_name = crtnd.analyze(seasons, baseline="none", participant_covariates="month", **SCORE)
    assert followed == vars(by_name["score"])
    warning = crtnd.analyze(seasons, baseline="none", **SCORE).warnings[0]
    assert f"{followed['estimate']:.3f}" in warning
    for table, method in ((seasons, "score_exact"), (seasons[seasons["month"] > 4], "score")):
        assert not crtnd.analyze(table, baseline="none", methods=method).warnings


def test_pooled_periods_in_subgroups_warn_though_the_primary_method_keeps_them_apart():
    seasons = pd.read_csv(CASES / "seasons.csv")
    seasons["zone"] = np.where(seasons["cluster"].str[1:].astype(int) % 4 < 2, "a", "b")
    options = {"baseline": "none", "subgroups": "zone", "methods": "score_exact", "draws": 99}
    analysis = crtnd.analyze(seasons, **options)
    assert codes(analysis.warnings_about("subgroups")) == ["pooled_periods"]
    assert not analysis.warnings_about("primary")
    assert not crtnd.analyze(seasons, participant_covariates="period", **options).warnings


@pytest.mark.parametrize(
    ("options", "code"),
    [
        (["--participant-covariates", "size"], "constant_within_clusters"),
        (["--participant-covariates", "period"], "no_periods"),
        (["--dose", "exposure_index", "--dose-bands", "0.6,0.2"], "bad_cut_points"),
        (["--dose", "exposure_index", "--dose-bands", "0.2,half"], "bad_cut_points"),
        (["--dose", "exposure_index", "--dose-bands", "0.5,2"], "empty_dose_band"),
        (["--dose-bands", "0.5"], "bands_without_dose"),
        (["--other-pathogens", "sex"], "pathogen_not_yes_or_no"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(options, code, tmp_path):
    file = save(DOSES.assign(size=DOSES["cluster"].str.len()), tmp_path / "t.csv")
    written = ["--report", tmp_path / "out", "--save-plan", tmp_path / "plan.yaml"]
    outcome = command("analyze", file, *options, *written)
    assert (outcome.status, outcome.codes) == (2, [code])
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("lacking", ["some", "a cluster", "all"])
def test_missing_dose_is_left_out_of_the_dose_analyses_only(lacking):
    rows = {"some": DOSES.index % 7 == 0, "a cluster": DOSES["cluster"] == "C1"}
    rows = rows.get(lacking, DOSES.index >= 0)
    table = DOSES.assign(exposure_index=DOSES["exposure_index"].mask(rows))
    options = {"dose": "exposure_index", "methods": "score,dose_response", "dose_bands": [0.5]}
    analysis = crtnd.analyze(table, **options)
    assert analysis["score"] == crtnd.analyze(DOSES, **SCORE)["score"]
    assert codes(analysis.warnings) == codes(analysis.warnings_about("dose")) == ["missing_dose"]
    assert "Warning" in repr(analysis)
    if lacking == "all":
        assert (list(analysis.skipped), analysis.dose_bands) == (["dose_response"], ())
        return
    alone = crtnd.analyze(DOSES[~rows], **options)
    assert analysis["dose_response"] == alone["dose_response"]
    assert analysis.dose_bands == alone.dose_bands
    found, expected = (diagnostics.leave_one_out(a, "dose_response") for a in (analysis, alone))
    pd.testing.assert_series_equal(found, expected)


def test_other_pathogens_are_never_test_negatives():
    table = PATHOGENS.assign(zika=np.where(PATHOGENS.index % 9 == 0, "yes", "no"))
    options = {"participant_covariates": "age", "subgroups": "sex", **SCORE}
    analysis = crtnd.analyze(table, other_pathogens="chikungunya,zika", **options)
    has_other = (table[["chikungunya", "zika"]] == "yes").any(axis=1)
    is_negative = (table["result"] == "negative") & ~has_other
    kept = is_negative | (table["result"] == "positive")
    alone = crtnd.analyze(table[kept], **options)
    assert analysis.results == alone.results
    assert analysis.subgroups.to_frame().equals(alone.subgroups.to_frame())
    assert sum(each.participants for each in analysis.trial.left_out) == (~kept).sum()
    # A test-positive who has Zika too is a case of both.
    zika = table[is_negative | (table["zika"] == "yes")].assign(result=table["zika"])
    assert analysis.endpoints["zika"].results == crtnd.analyze(zika, **options).results
    with refuses("pathogen_needs_participants"):
        crtnd.analyze(parallel().assign(zika=1), other_pathogens="zika")


def test_other_pathogens_leave_the_baseline_too():
    table = enrolled(8, 2, 900).assign(treated=lambda t: t["cluster"] % 2)
    table["zika"] = (table.index % 5 == 0) & (table["result"] == 0)
    options = {"baseline": 1, "methods": "score_adjusted"}
    found = crtnd.analyze(table, other_pathogens="zika", **options)
    assert found.results == crtnd.analyze(table[~table["zika"]], **options).results


def test_dash_beside_a_plus_is_no_blank_pathogen():
    signs = PATHOGENS.assign(chikungunya=np.where(PATHOGENS.index % 5, "-", "+"))
    found = crtnd.analyze(signs, other_pathogens="chikungunya", **SCORE)
    assert "pathogen_blank" not in codes(found.warnings)


def test_endpoint_that_is_another_disease(tmp_path):
    name = hard("chikungunya")
    file = save(PATHOGENS.rename(columns={"chikungunya": name}), tmp_path / "a b.csv")
    quoted = '"' + name.replace('"', '""') + '"'
    arguments = ("analyze", file, "--endpoints", quoted, "--methods", "score")
    (row,) = follow("endpoint_among_negatives", *arguments).answer["endpoints"]
    assert (row["endpoint"], row["estimate"]) == (name, pytest.approx(0.50272, rel=1e-4))
    admitted = PATHOGENS.assign(admitted=PATHOGENS.index % 4 == 0)
    assert not crtnd.analyze(admitted, endpoints="admitted", **SCORE).warnings


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["DENV1", "DENV2", "denv1 + DENV3"], {"DENV1": 2, "DENV2": 1, "DENV3": 1}),
        (["DENV-1", "DENV-2", "DENV-1/2"], {"DENV-1": 2, "DENV-2": 2}),
        (["A", "B", "A and B"], {"A": 2, "B": 2}),
        (["A", "A/H1N1", "65+"], {"65+": 1, "A": 1, "A/H1N1": 1}),
    ],
)
def test_coinfection_counts_towards_each_type(values, expected):
    people = participants(parallel(0, 6).assign(test_positive=3)).sort_values("result")
    people["type"] = np.resize(values, len(people))
    analysis = crtnd.analyze(people, endpoints="type", **SCORE)
    found = {
        part.keys["endpoint"]: part.trial.batch.positives.sum() / 6 for part in analysis.endpoints
    }
    assert found == expected
    assert ("coinfection" in codes(analysis.notes)) == (list(expected) != sorted(values))


def test_parts_are_found_by_name_and_make_a_frame():
    analysis = crtnd.analyze(PEOPLE.assign(same=PEOPLE["sex"]), subgroups="sex,same", **SCORE)
    subgroups = analysis.subgroups
    assert subgroups["sex = M"] is subgroups["sex", "M"] is subgroups[1]
    assert "sex = M" in subgroups
    for name in ("M", "X"):
        with refuses("no_such_part"):
            subgroups[name]
    frame = subgroups.to_frame()
    assert list(frame["level"]) == ["F", "M"] * 2
    assert frame["estimate"][1] == subgroups[1]["score"].estimate
    assert analysis.endpoints.to_frame().empty
    assert list(analysis) == ["score"]
