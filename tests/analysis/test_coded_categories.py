"""A participant covariate whose numbers may be codes for categories."""

import numpy as np
import pandas as pd
import pytest
from helpers import command, follow, hard, save

CLINIC = hard("clinic")


def no_effect(risks, periods):
    """The treated go more to clinic 2, and each clinic has its own risk."""
    rng = np.random.default_rng(1)
    cluster, period = rng.integers(12, size=6000), rng.integers(periods, size=6000)
    treated = period > cluster % 2 if periods > 1 else cluster % 2
    clinic = np.where(rng.random(6000) < 0.2 + 0.4 * treated, 2, rng.choice([1, 3], 6000))
    result = rng.random(6000) < np.array(risks)[clinic - 1]
    table = pd.DataFrame({"cluster": cluster, "treated": treated, CLINIC: clinic, "result": result})
    return table.assign(period=period + 1) if periods > 1 else table


def arguments(table, path):
    covariate = '"' + CLINIC.replace('"', '""') + '"'
    options = ("--participant-covariates", covariate, "--methods", "score_exact")
    return "analyze", save(table, path), *options


@pytest.mark.parametrize("periods", [1, 3])
def test_codes_that_change_the_answer_are_warned_of(periods, tmp_path):
    table = no_effect([0.2, 0.04, 0.2], periods)
    found = follow("covariate_may_be_codes", *arguments(table, tmp_path / "codes.csv"))
    in_words = table.assign(**{CLINIC: table[CLINIC].map({1: "a", 2: "b", 3: "c"})})
    (expected,) = command(*arguments(in_words, tmp_path / "words.csv")).answer["results"]
    assert found.answer["results"][0]["estimate"] == pytest.approx(expected["estimate"])
    assert expected["ci_low"] < 1 < expected["ci_high"]


def test_numbers_can_be_declared_amounts_and_a_strict_reading_insists(tmp_path):
    line = arguments(no_effect([0.2, 0.04, 0.2], 1), tmp_path / "codes.csv")
    first = command(*line, "--save-plan", tmp_path / "plan.yaml")
    assert "covariate_may_be_codes" in command(*line, "--strict").message
    declared = follow("covariate_may_be_codes", *line, remedy=1)
    planned = command("analyze", "--analysis-plan", tmp_path / "plan.yaml")
    assert declared.answer["results"] == planned.answer["results"] == first.answer["results"]
    assert planned.warned == []


def test_a_number_with_a_linear_effect_is_not(tmp_path):
    found = command(*arguments(no_effect([0.1, 0.18, 0.3], 1), tmp_path / "linear.csv"))
    assert (found.status, found.warned) == (0, [])
