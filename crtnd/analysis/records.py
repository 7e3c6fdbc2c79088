"""The pieces that an `Analysis` is made of."""

from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from crtnd.findings import Finding
from crtnd.support.display import AsTable
from crtnd.trial import Trial

RELATIVE_RISK, RATE_RATIO, SLOPE = "relative_risk", "rate_ratio", "log_slope"


# The name under which stored pickles know a finding.
Note = Finding


@dataclass(frozen=True)
class Result(AsTable):
    """One method's answer, as a relative risk, a rate ratio or a log slope (see `scale`).

    `std_error` is always on the log scale. `inference` is "normal", "t", "enumerated" or "sampled",
    and `allocations` is how many an exact p-value is a share of. Where the confidence set is in two
    pieces, `excluded_low` to `excluded_high` is the rejected range between them.
    """

    method: str
    estimate: float
    std_error: float | None
    ci_low: float
    ci_high: float
    p_value: float
    scale: str
    design: str
    inference: str
    allocations: int | None
    p_value_mcse: float | None
    excluded_low: float | None = None
    excluded_high: float | None = None

    def _table(self) -> pd.DataFrame:
        # Imported here, since the wording is built on this class.
        from crtnd.wording.results import results_table

        return results_table([self], None)


@dataclass(frozen=True, eq=False)
class Part(AsTable):
    """An endpoint, a subgroup, an exposure time or a period, analysed as a trial of its own.

    `keys` say which, as in {"exposure": 2}.
    """

    keys: dict[str, Any]
    trial: Trial = field(repr=False)
    results: tuple[Result, ...]
    skipped: dict[str, str]

    @property
    def name(self) -> str:
        if "exposure" in self.keys:
            return f"exposure time {self.keys['exposure']}"
        if "period" in self.keys:
            return f"period {self.keys['period']}"
        if "endpoint" in self.keys:
            return f"endpoint {self.keys['endpoint']}"
        return f"subgroup {self.keys['column']} = {self.keys['level']}"

    @property
    def answers(self) -> dict[str, Result | None]:
        """Each method's result, or None if it was skipped."""
        return {result.method: result for result in self.results} | dict.fromkeys(self.skipped)

    def rows(self) -> list[dict[str, Any]]:
        return [self.keys | asdict(result) for result in self.results]

    def _table(self) -> pd.DataFrame:
        from crtnd.wording.results import parts_table

        return parts_table([self])
