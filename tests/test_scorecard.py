import crtnd
from crtnd.notebook import scorecard


def test_gap_beyond_monte_carlo_error_is_not_a_match():
    """The paper's 27% follows from SEs that it had rounded to 0.18 and 0.21."""
    methods = "log_contrast,log_contrast_optimal"
    table = crtnd.simulate("stepped-wedge", relative_risk=0.6, methods=methods)
    *_, verdict, why = scorecard._variance_saved(table, "log_contrast_optimal", "", 0.27)
    assert (verdict, why) == (scorecard.DIFFERS, "The table's rounded SEs give 27%.")
