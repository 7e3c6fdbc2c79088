import itertools
import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, allocations, codes, command, parallel, refuses, save
from reading.writers import written

import crtnd
from crtnd.cli import main
from crtnd.planning import balance


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(balance, "SAMPLE_SIZE", 3_000)


def draw(table, **options):
    usual = {"treated": len(table) // 2, "balance": "x1,x2", "seed": 1}
    return crtnd.randomize(table, **usual | options)


def test_kept_set_is_the_best_by_brute_force():
    table, every = parallel(0, 11), allocations(11, 4)
    x = table[["x1", "x2"]] / table[["x1", "x2"]].std()
    scores = (((every / 4 - (1 - every) / 7) @ x.to_numpy()) ** 2).sum(axis=1)
    found = draw(table, treated=4)
    assert set(map(tuple, found.allocations.to_numpy())) == set(
        map(tuple, every[scores.argsort()[:33]])
    )
    assert found.warnings[-1].code == "unequal_chances"


@pytest.mark.parametrize(
    ("clusters", "strata"), [(12, None), (14, "zone"), (40, None), (46, "zone")]
)
def test_row_order_is_immaterial_and_each_cluster_is_treated_in_half(clusters, strata):
    table = parallel(2, clusters).assign(zone=lambda t: t.index % 3)
    first, second = (draw(t, strata=strata) for t in (table, table.sample(frac=1, random_state=0)))
    assert first.to_frame().equals(second.to_frame())
    assert not first.to_frame().equals(draw(table, strata=strata, seed=2).to_frame())
    assert first.to_dict()["enumerated"] == (clusters < 40)
    assert (first.allocations.mean() == 0.5).all()
    assert (first.allocations.sum(axis=1) == clusters // 2).all()
    for _, zone in table.groupby("zone") if strata else []:
        assert (first.allocations[zone["cluster"]].sum(axis=1) - len(zone) / 2).abs().max() < 1


def test_warnings():
    assert "too_few_allocations" in codes(draw(parallel(0, 8)).warnings)
    table = parallel(0, 14)
    assert not draw(table, keep=1).warnings
    table.loc[:1, "x1"] = 100
    assert '"c1" with "c2" (0%)' in " ".join(draw(table).warnings)


def test_from_the_draw_through_a_trial_to_its_analysis(tmp_path, capsys):
    table = parallel(3, 16).drop(columns="treated")
    table.loc[:4, "cluster"] = ["=1+1", "Cần Thơ", "01", "NA", 'a, "b"']
    folder = tmp_path / "draw"
    line = ["randomize", str(save(table, tmp_path / "plan.csv")), "--out", str(folder)]
    line += ["--treated", "8", "--balance", "x1,x2", "--seed"]
    assert main([*line, "7"]) == 0
    saved = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert main([*line, "8"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert saved == {path.name: path.read_bytes() for path in folder.iterdir()}
    record = json.loads(saved["randomization.json"])
    assert record["settings"]["seed"] == 7

    assignment = pd.read_csv(
        folder / "assignment.csv", keep_default_na=False, dtype={"cluster": str}
    )
    assert "'=1+1" in set(assignment["cluster"])
    trial = table.merge(pd.DataFrame(record["assignment"]))
    trial["test_positive"] = np.random.default_rng(0).poisson(
        20 * trial["test_positive"] * 0.3 ** trial["treated"]
    )
    path = save(trial, tmp_path / "trial.csv")
    assert (
        main(["analyze", str(path), "--allocations", str(folder / "allocations.csv"), "--json"])
        == 0
    )
    exact = json.loads(capsys.readouterr().out)["results"][0]
    assert (exact["design"], exact["allocations"]) == ("listed", record["kept"])
    assert exact["ci_low"] < 0.3 < exact["ci_high"] < 1

    assert main([*line, "8", "--overwrite"]) == 0
    assert (folder / "assignment.csv").read_bytes() != saved["assignment.csv"]


def test_clusters_within_districts_from_a_subset_of_an_r_file(tmp_path):
    table = parallel().assign(district=np.repeat(["A", "B"], 6), village=[*range(6)] * 2)
    clean = table.assign(cluster=table["district"] + " / " + table["village"].astype(str))
    years = pd.concat([table.assign(year=2020), table.assign(year=2021, x1=0.0)])
    found = crtnd.randomize(
        written(years.drop(columns="cluster"), tmp_path, "rds"),
        treated=6,
        balance="x1,x2",
        seed=1,
        strata="district",
        columns={"cluster": ["district", "village"]},
        where="year=2020",
    )
    pd.testing.assert_frame_equal(found.allocations, draw(clean, strata="district").allocations)
    assert any("12 rows" in note for note in found.notes)


def kept(found):
    return set(map(tuple, found.allocations.to_numpy()))


def test_limits_keep_what_brute_force_keeps_and_balance_takes_its_share_of_those():
    table = parallel(0, 11).assign(x2=lambda t: t["x2"] - 3, kind=list("abcabcabcab"))
    every = allocations(11, 4)
    gaps = every / 4 - (1 - every) / 7
    meets = (abs(gaps @ table["x1"]) <= 0.6) & (abs(gaps @ table["x2"]) <= -0.2 * table.x2.mean())
    meets &= (abs(gaps @ pd.get_dummies(table["kind"]).to_numpy(float)) <= 0.4).all(axis=1)
    assert 20 < meets.sum() < 200
    spellings = [{"x1": 0.6, "x2": "20%", "kind": 0.4}, "x1=0.6, x2=20 %,kind=.4"]
    for limit in spellings:
        assert kept(draw(table, treated=4, balance=None, limit=limit)) == {
            *map(tuple, every[meets])
        }
    both = draw(table, treated=4, balance="x1", limit=spellings[0], keep=0.5)
    best = abs(gaps @ table["x1"].to_numpy())[meets].argsort()[: -(-meets.sum() // 2)]
    assert kept(both) == set(map(tuple, every[meets][best]))
    assert f"{meets.sum()} are within the limits x1=0.6, x2=20% and kind=0.4" in repr(both)


def test_limits_give_cvcrands_count(tmp_path):
    counties = ROOT.parent / "shared" / "data" / "dickinson_design.csv"
    if not counties.exists():
        pytest.skip("cvcrand's example is not here")
    limits = ["--limit", "rural=0.625", "--limit", "inciis=50%", "--limit", "income=40%"]
    options = ["--column", "cluster=county", "--treated", 8, "--seed", 1, "--out", tmp_path]
    answer = command("randomize", counties, *options, *limits).answer
    assert (answer["kept"], answer["scored"]) == (12_724, 12_870)


def test_plain_and_stratified_draws_keep_every_allocation():
    table = parallel(0, 10).assign(zone=[0] * 4 + [1] * 6)
    every = allocations(10, 5)
    plain, stratified = (draw(table, balance=None, strata=strata) for strata in (None, "zone"))
    assert kept(plain) == set(map(tuple, every))
    assert kept(stratified) == set(map(tuple, every[every[:, :4].sum(axis=1) == 2]))
    assert not plain.warnings + stratified.warnings
    large = draw(parallel(0, 24), balance=None, treated=9)
    assert not large.warnings
    assert "a random sample of" in repr(large)


def test_wedge_is_balanced_against_its_starts():
    table = parallel(0, 7)
    every = np.array(sorted(set(itertools.permutations([2, 2, 3, 3, 4, 4, 5]))))
    gaps = 3 * abs(np.array([np.polyfit(starts, table["x1"], 1)[0] for starts in every]))

    def starts(**options):
        found = draw(table, treated=None, steps="0,2,2,2", **options).allocations
        return set(map(tuple, found.fillna(5).to_numpy()))

    assert starts(balance="x1") == set(map(tuple, every[gaps <= np.sort(gaps)[62] + 1e-12]))
    assert starts(balance=None, limit="x1=0.5") == set(map(tuple, every[gaps <= 0.5]))


@pytest.mark.parametrize("clusters", [6, 24])
def test_each_stratum_of_a_wedge_has_its_share_of_each_step(clusters):
    table = parallel(0, clusters).assign(zone=lambda t: t.index % 2)
    steps = [0] + [clusters // 3] * 3
    found = draw(table, treated=None, balance=None, steps=steps, strata="zone")
    assert (found.allocations.mean() == 3).all()
    in_zone = np.sort(found.allocations.to_numpy()[:, ::2])
    assert (in_zone == np.repeat([2, 3, 4], clusters // 6)).all()


@pytest.mark.parametrize("steps", ["0,2,2,2,2", "0,2,2,2,0"])
def test_from_a_wedges_draw_to_its_analysis(steps, tmp_path):
    options = ["--steps", steps, "--balance", "x1", "--keep", 0.2, "--seed", 3, "--out", tmp_path]
    drawn = command("randomize", save(parallel(0, 8), tmp_path / "wards.csv"), *options).answer
    assignment = pd.read_csv(tmp_path / "assignment.csv")
    assert list(assignment) == ["cluster", "start"]
    assert assignment["start"].isna().sum() == (2 if steps.endswith("0") else 0)
    trial = assignment.merge(pd.DataFrame({"period": range(1, 6)}), how="cross")
    risk = np.where(trial["period"] >= trial["start"], 0.3, 1)
    trial["test_positive"] = np.random.default_rng(0).poisson(100 * risk)
    path = save(trial.assign(test_negative=400), tmp_path / "trial.csv")
    listed = ["--allocations", tmp_path / "allocations.csv", "--methods", "score_exact"]
    (exact,) = command("analyze", path, *listed).answer["results"]
    assert exact["allocations"] == drawn["kept"] >= 504
    assert exact["p_value"] <= 2 / drawn["kept"]
    assert exact["ci_low"] < 0.3 < exact["ci_high"] < 1


@pytest.mark.parametrize(
    ("options", "code", "remedy"),
    [
        ({"treated": None}, "design_unclear", {"treated": 6}),
        ({"steps": "0,6,6"}, "design_unclear", {"treated": None}),
        ({"steps": "0,7,6", "treated": None}, "bad_steps", {"steps": "0,6,6"}),
        ({"balance": None, "keep": 0.5}, "keep_needs_balance", {"keep": None}),
        ({"limit": "x1"}, "bad_limit", {"limit": "x1=0.5"}),
        ({"limit": "x1=-1"}, "bad_number", {"limit": "x1=1"}),
        ({"limit": ["x1=1e-7", "x2=9"]}, "limits_not_met", {"limit": "x1=1"}),
    ],
)
def test_refusal_and_its_remedy(options, code, remedy):
    with refuses(code):
        draw(parallel(), **options)
    assert len(draw(parallel(), **options | remedy).to_frame()) == 12
