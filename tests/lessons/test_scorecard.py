import numpy as np
import pandas as pd
from helpers import AWED

import crtnd
from crtnd.lessons import published, scorecard


def test_gap_beyond_monte_carlo_error_is_not_a_match():
    """The paper's 27% follows from SEs that it had rounded to 0.18 and 0.21."""
    methods = "log_contrast,log_contrast_optimal"
    table = crtnd.simulate("stepped-wedge", relative_risk=0.6, methods=methods)
    *_, verdict, why = scorecard._variance_saved(table, "log_contrast_optimal", "", 0.27)
    assert (verdict, why) == (scorecard.DIFFERS, "The table's rounded SEs give 27%.")


def test_rescaling_starts_from_table_1_and_moves_its_bias():
    divisor = scorecard.mean_population_factor()
    assert np.isclose(divisor, pd.read_csv(AWED)["population"].mean() / 5000)
    table = scorecard.fraction_rescaled(divisor).set_index(["λ", "Measure"])
    method = "test_positive_fraction"
    table_1 = crtnd.simulate("parallel", methods=method, workers=1)
    bias = table.loc[("0.2", "Bias"), :]
    assert bias["Ours"] == published.measure(table_1, method, "bias", 0.2)
    assert bias["Rescaled"] < bias["Ours"] - 0.02
