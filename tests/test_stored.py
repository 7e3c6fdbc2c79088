"""Files that earlier releases wrote, from a made-up trial, still open and mean the same."""

import json

import pandas as pd
import pytest
from helpers import ROOT

import crtnd

STORED = ROOT / "tests" / "stored" / "format_1"


def keys(value, prefix=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    if not isinstance(value, dict):
        return {prefix}
    return {key for name, item in value.items() for key in keys(item, f"{prefix}/{name}")}


def stored(name):
    return json.loads((STORED / name).read_text())


@pytest.fixture(scope="module")
def analysis():
    return crtnd.analyze(STORED / "trial.csv", allocations=STORED / "allocations.csv")


def test_stored_allocations_give_the_stored_results(analysis):
    for result in stored("results.json")["results"]:
        now = vars(analysis[result["method"]])
        for key, then in result.items():
            assert now[key] == (pytest.approx(then, rel=1e-5) if isinstance(then, float) else then)
    columns = pd.read_csv(STORED / "results.csv").columns
    assert analysis.to_csv().startswith(",".join(columns))


def test_every_json_key_is_still_written(analysis):
    trial = STORED / "trial.csv"
    today = {
        "results": analysis,
        "randomization": crtnd.randomize(trial, treated=5, balance="x1", keep=0.5, seed=1),
        "power": crtnd.power(trial, relative_risk=0.5, cases=100, replicates=20),
        "simulation": crtnd.simulate("parallel", replicates=20),
    }
    for name, result in today.items():
        assert keys(stored(f"{name}.json")) <= keys(result.to_dict())
