import json

import numpy as np
import pandas as pd
import pytest
from helpers import allocations, parallel, save
from reading.writers import written

import crtnd
from crtnd.cli import main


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
    assert "chances of treatment are unequal" in found.warnings[-1]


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
    assert "too small to reach significance" in draw(parallel(0, 8)).warnings[0]
    table = parallel(0, 14)
    assert not draw(table, keep=1).warnings
    table.loc[:1, "x1"] = 100
    assert '"c1" with "c2" (0%)' in " ".join(draw(table).warnings)


def test_from_the_draw_through_a_trial_to_its_analysis(tmp_path, capsys):
    table = parallel(3, 16).drop(columns="treated")
    table.loc[:4, "cluster"] = ["=1+1", "Cần Thơ", "01", "NA", 'a, "b"']
    folder = tmp_path / "draw"
    command = ["randomize", str(save(table, tmp_path / "plan.csv")), "--out", str(folder)]
    command += ["--treated", "8", "--balance", "x1,x2", "--seed"]
    assert main([*command, "7"]) == 0
    saved = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert main([*command, "8"]) == 2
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

    assert main([*command, "8", "--overwrite"]) == 0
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
    assert 'Left out (year is not "2020"): 12 rows.' in found.notes
