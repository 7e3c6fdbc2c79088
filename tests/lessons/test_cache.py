"""The simulations that the notebooks of one build share."""

import numpy as np
import pytest

import crtnd
from crtnd import lessons
from crtnd.simulation import studies

SMALL = {"replicates": 20, "methods": "log_contrast", "relative_risk": 0.6, "workers": 1}


@pytest.fixture
def runs(monkeypatch):
    calls, simulate = [], studies.simulate

    def counted(study, **options):
        calls.append(study)
        return simulate(study, **options)

    monkeypatch.setattr(studies, "simulate", counted)
    return calls


def test_same_arguments_run_once(runs, tmp_path, monkeypatch):
    monkeypatch.setenv("CRTND_CACHE", str(tmp_path))
    first = lessons.simulate("parallel", **SMALL)
    again = lessons.simulate("parallel", **dict(reversed(SMALL.items())))
    lessons.simulate("parallel", **SMALL | {"workers": 2})
    assert len(runs) == 1
    assert first.to_dict() == again.to_dict() == crtnd.simulate("parallel", **SMALL).to_dict()


def test_any_other_argument_runs_again(runs, tmp_path, monkeypatch):
    monkeypatch.setenv("CRTND_CACHE", str(tmp_path))
    changes = [
        {},
        {"seed": 1},
        {"replicates": 21},
        {"whole_counts": True},
        {"methods": "gee"},
        {"relative_risk": np.array([0.6, 1])},
    ]
    for change in changes:
        lessons.simulate("parallel", **SMALL | change)
    lessons.simulate("stepped-wedge", **SMALL)
    assert len(runs) == len(list(tmp_path.iterdir())) == len(changes) + 1


def test_nothing_is_kept_outside_a_build(runs, tmp_path, monkeypatch):
    monkeypatch.delenv("CRTND_CACHE", raising=False)
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        lessons.simulate("parallel", **SMALL)
    assert len(runs) == 2
    assert not list(tmp_path.iterdir())
