"""One headline, and the warnings that go before it. Each remedy is followed."""

import numpy as np
import pandas as pd
import pytest
from helpers import allocations, numbers, parallel, save, sparse, wedge

import crtnd
from crtnd.cli import main


def kinds(analysis):
    return {warning.kind for warning in analysis.warnings}


@pytest.mark.parametrize(
    ("table", "options", "leader"),
    [
        (parallel(), {}, "log_contrast_exact"),
        (parallel(0, 12, 4), {}, "log_contrast_studentized"),
        (parallel(0, 12, 4).assign(zone=[0, 1] * 6), {"strata": "zone"}, "log_contrast_exact"),
        (sparse(parallel(0, 12, 4), 0.05), {}, "score_exact"),
        (wedge(), {}, "score_exact"),
        (wedge().drop(index=7), {}, "score_exact"),
        (wedge(), {"washout": 1}, "score_exact"),
        (wedge().assign(treated=lambda t: 1 - t["treated"]), {"crossover": True}, "score_exact"),
    ],
)
def test_rule(table, options, leader):
    analysis = crtnd.analyze(table, **options)
    assert analysis.primary == analysis.to_dict()["primary"] == leader
    assert leader in analysis
    assert "in advance" in analysis.primary_reason


def test_named_methods_keep_the_headline_that_they_had():
    methods = "glmm,score,log_contrast_exact"
    assert crtnd.analyze(wedge(), methods=methods).primary == "log_contrast_exact"
    assert crtnd.analyze(wedge().drop(index=7), methods=methods).primary == "score"


def test_terminal_gives_the_warnings_and_then_the_headline(tmp_path, capsys):
    table = sparse(parallel(), 0.05)
    assert main(["analyze", str(save(table, tmp_path / "t.csv")), "--zero-correction", "0.5"]) == 0
    output, errors = capsys.readouterr()
    estimate = crtnd.analyze(table)["score_exact"].estimate
    assert output.startswith(f"By score_exact, the relative risk is {estimate:.3f} ")
    assert "zero correction of 0.5" in errors
    assert "constant" not in output


def test_nothing_stands_in_for_a_named_primary():
    table = sparse(parallel(), 0.05)
    analysis = crtnd.analyze(table, primary="log_contrast_exact")
    assert analysis.primary == "log_contrast_exact"
    assert "There is no headline" in analysis.warnings[0]
    assert "Use score" in analysis.warnings[0]
    assert "no_headline" not in kinds(crtnd.analyze(table, primary="score_exact"))


@pytest.mark.parametrize(
    ("options", "remedy", "fix"),
    [
        ({"primary": "score_adjusted"}, "Give `covariates`", {"covariates": "x1"}),
        ({"primary": "gee", "methods": "score"}, "Add it to `methods`", {"methods": "score,gee"}),
        ({"primary": "dose_response", "dose": "dose"}, "Choose one", {"primary": "score"}),
    ],
)
def test_primary_that_cannot_lead(options, remedy, fix):
    with pytest.raises(crtnd.InputError, match=remedy):
        crtnd.analyze(parallel(), **options)
    analysis = crtnd.analyze(parallel(), **options | fix)
    assert analysis.primary == (options | fix)["primary"]
    assert analysis.primary in analysis


def test_normal_intervals_on_few_clusters():
    def warns(clusters, **options):
        return "few_clusters" in kinds(crtnd.analyze(parallel(0, clusters), draws=99, **options))

    assert warns(16, methods="score,gee")
    assert not warns(16, methods="score,log_contrast_exact")
    assert not warns(24, methods="score,gee")
    assert warns(24, methods="score,gee", primary="gee")


def test_score_headline_ignores_a_list():
    table = sparse(parallel(0, 8), 0.05)
    listed = pd.DataFrame(allocations(8, 4), columns=table["cluster"])
    options = {"allocations": listed, "methods": "score,score_adjusted"}
    (warning,) = crtnd.analyze(table, **options).warnings
    assert "give --primary score_exact" in warning
    followed = crtnd.analyze(
        table, allocations=listed, methods="score_exact", primary="score_exact"
    )
    assert (followed.warnings, followed["score_exact"].design) == ((), "listed")
    assert not crtnd.analyze(table, covariates="x1", primary="score_adjusted", **options).warnings


def zeros(**cell):
    return pd.DataFrame([cell | {"test_positive": 0, "test_negative": 0}])


@pytest.mark.parametrize(("seed", "correction"), [(0, None), (1, 0.5)])
def test_rows_of_zeros_change_nothing(seed, correction):
    whole = wedge(seed, (2, 2, 3, 3, 4, 4), 4)
    gaps = whole.sample(4, random_state=seed).assign(test_positive=0, test_negative=0)
    quiet_period = whole[whole["period"] == 4].assign(period=5, test_positive=0, test_negative=0)
    arms = parallel(seed).drop(columns=["x1", "x2", "dose"])
    for table, extra in (
        (whole.drop(gaps.index), gaps),
        (whole, quiet_period),
        (whole, zeros(cluster="empty", period=3, treated=1)),
        (arms, zeros(cluster="empty", treated=seed % 2)),
    ):
        plain, padded = (
            crtnd.analyze(each, zero_correction=correction)
            for each in (table, pd.concat([table, extra]))
        )
        pd.testing.assert_frame_equal(numbers(padded), numbers(plain), check_exact=True)
        assert (padded.primary, padded.skipped) == (plain.primary, plain.skipped)
        assert padded.to_dict()["by_exposure"] == plain.to_dict()["by_exposure"]
    assert '"empty"' in " ".join(padded.warnings)


def test_no_message_advises_a_correction_or_rows_of_zeros():
    for table in (sparse(parallel(), 0.05), sparse(wedge(), 0.05), wedge().drop(index=7)):
        words = " ".join(repr(crtnd.analyze(table)).lower().split())
        assert "use score" in words
        assert not [bad for bad in ("zero-correction", "0.5 to", "rows of zero") if bad in words]


def slow_wedge(seed, delay):
    """λ is 0.25 from a cluster's `delay`-th treated period, and nearer 1 before."""
    rng = np.random.default_rng(seed)
    table = wedge(seed, np.repeat(range(2, 10), 3), 9)
    time = table.groupby("cluster")["treated"].cumsum()
    mean = 0.2 * table["test_negative"] * 0.25 ** np.minimum(time / delay, 1)
    return table.assign(test_positive=rng.poisson(mean)), time


def test_growing_effect_is_a_warning_and_a_washout_recovers_it():
    table, time = slow_wedge(0, 3)
    plain = crtnd.analyze(table, methods="score")
    (warning,) = plain.warnings
    assert "grow with exposure time" in warning
    assert "--washout" in warning
    assert plain["score"].ci_low > 0.25
    washed = crtnd.analyze(table, methods="score", washout=2)
    assert washed["score"].ci_low < 0.25 < washed["score"].ci_high
    assert not washed.warnings
    assert washed.results == crtnd.analyze(table[~time.isin([1, 2])], methods="score").results


def test_each_exposure_time_equals_its_cells_alone():
    table, time = slow_wedge(1, 3)
    rows = crtnd.analyze(table, methods="glmm").to_dict()["by_exposure"]
    assert [row["exposure"] for row in rows] == list(range(1, 8))
    for row in rows:
        alone = crtnd.analyze(table[time.isin([0, row["exposure"]])], methods="score")
        assert alone.to_dict()["results"][0].items() <= row.items()


def test_washout_refusals():
    with pytest.raises(crtnd.InputError, match="Shorten it"):
        crtnd.analyze(wedge(), washout=3)
    assert "score" in crtnd.analyze(wedge(), washout=2, methods="score")
    with pytest.raises(crtnd.InputError, match='where="period!=1"'):
        crtnd.analyze(parallel(), washout=1)
    twice = pd.concat([parallel(1).assign(treated=parallel()["treated"], period=1), parallel()])
    kept = crtnd.analyze(twice.fillna({"period": 2}), where="period!=1", methods="score")
    assert kept.results == crtnd.analyze(parallel(), methods="score").results


def test_baseline_is_a_covariate_and_no_outcome():
    during, before = parallel(0), parallel(1)
    before["treated"] = during["treated"]
    table = pd.concat([before.assign(period="Baseline"), during.assign(period="Year 1")])
    with pytest.raises(crtnd.InputError, match="baseline="):
        crtnd.analyze(table)
    during["before"] = np.log((before["test_positive"] + 0.5) / (before["test_negative"] + 0.5))
    found = numbers(crtnd.analyze(table, baseline="Baseline"))
    by_covariate = found.drop("score_exact")
    expected = crtnd.analyze(during, covariates="before", methods=list(by_covariate.index))
    pd.testing.assert_frame_equal(by_covariate, numbers(expected))
    # For the exact score test it is a wedge with one step, and clusters that never start.
    table = pd.concat([before.assign(period=1, treated=0), during.assign(period=2)])
    as_wedge = numbers(crtnd.analyze(table, methods="score_exact"))
    pd.testing.assert_frame_equal(found.loc[["score_exact"]], as_wedge)
