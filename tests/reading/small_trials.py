"""Small trials for the tests of the table, and checks that one was read rightly."""

import numpy as np
import pytest
from helpers import codes, contrasts, hard, parallel, participants, save, wedge

import crtnd

TABLE = parallel(tests=15).iloc[:, :4]
TESTS = TABLE["test_positive"] + TABLE["test_negative"]
PEOPLE = participants(TABLE)
WEDGE = wedge(starts=(2, 3, 3, 4, 5, 6, 9, 9), periods=6)
FIRST = WEDGE["period"].where(WEDGE["treated"] == 1).groupby(WEDGE["cluster"]).transform("min")
COUNTS = ["test_positive", "test_negative"]
QUICK = ("--methods", "log_contrast")


def said(table, **options):
    """The code of the refusal, or else those of the warnings."""
    try:
        return codes(crtnd.read_trial(table, **options).warnings)
    except crtnd.InputError as error:
        return [error.code]


def refusal(table, code, **options):
    """The text of the refusal, which must have this code."""
    with pytest.raises(crtnd.InputError) as caught:
        crtnd.read_trial(table, **options)
    assert caught.value.code == code, caught.value.with_flags
    return caught.value.with_flags


def assert_reads_as(plain, table, **options):
    """The same counts and treatment sequences, and no warning."""
    found, expected = crtnd.read_trial(table, **options), crtnd.read_trial(plain)
    assert found.warnings == ()
    np.testing.assert_array_equal(found.batch.positives, expected.batch.positives)
    np.testing.assert_array_equal(found.batch.negatives, expected.batch.negatives)
    np.testing.assert_array_equal(found.exposure, expected.exposure)


def assert_right(outcome, table=TABLE):
    """The command gave the log-contrast estimate of this parallel trial."""
    assert outcome.status == 0, outcome.message
    logs, treated = contrasts(table), table["treated"] == 1
    expected = np.exp(logs[treated].mean() - logs[~treated].mean())
    assert outcome.answer["results"][0]["estimate"] == pytest.approx(expected)


def hard_file(table, folder):
    """The table saved under a name with commas, quotes and spaces."""
    return save(table, folder / f"{hard('trial').replace(chr(34), '')}.csv")
