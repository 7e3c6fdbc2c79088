"""The pieces that an `Analysis` is made of."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from crtnd.findings import Finding
from crtnd.support.display import AsTable
from crtnd.trial import Trial

RELATIVE_RISK, RATE_RATIO, SLOPE = "relative_risk", "rate_ratio", "log_slope"
_ON_THE_SCALE = ("estimate", "ci_low", "ci_high", "excluded_low", "excluded_high")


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

    @property
    def efficacy(self) -> float:
        """One minus the ratio. For a slope, it is the efficacy at a dose of 1."""
        return 1 - (self.at_dose(1) if self.scale == SLOPE else self).estimate

    def at_dose(self, dose: float, scale: str = RELATIVE_RISK) -> "Result":
        """Convert a slope to the ratio at a positive `dose`, against a dose of 0."""
        slopes = {name: getattr(self, name) for name in _ON_THE_SCALE}
        with np.errstate(over="ignore"):
            ratios: dict[str, Any] = {
                name: float(np.exp(dose * slope))
                for name, slope in slopes.items()
                if slope is not None
            }
        return replace(
            self, **ratios, scale=scale, std_error=self.std_error and dose * self.std_error
        )

    def _table(self) -> pd.DataFrame:
        # Imported here, since the wording is built on this class.
        from crtnd.wording.results import results_table

        return results_table([self], None)


RESULT_KEYS = tuple(Result.__annotations__)


@dataclass(frozen=True)
class OddsRatio:
    """How one participant covariate goes with a positive test, within clusters.

    For a number, the ratio is per unit and `category` is None. Otherwise it compares the `category`
    with the `reference`. With person-time it is a rate ratio.
    """

    column: str
    category: str | None
    reference: str | None
    estimate: float
    ci_low: float
    ci_high: float


@dataclass(frozen=True)
class DoseBand:
    """Those whose dose is at least `low` and below `high`, against the lowest band.

    The lowest band has no `result`. Any other band without one has the reason as `skipped`.
    """

    low: float
    high: float
    positives: float
    negatives: float
    result: Result | None = None
    skipped: str = ""

    def row(self) -> dict[str, Any]:
        """Return the band as a row of the JSON."""
        counts = {name: getattr(self, name) for name in ("low", "high", "positives", "negatives")}
        return counts | (asdict(self.result) if self.result else dict.fromkeys(RESULT_KEYS))


@dataclass(frozen=True, eq=False)
class Part(AsTable):
    """An endpoint, a subgroup, an exposure time or a period, analysed as a trial of its own.

    `keys` say which, as in {"exposure": 2}. An exposure time that the primary analysis leaves out
    is `in_washout`.
    """

    keys: dict[str, Any]
    trial: Trial = field(repr=False)
    results: tuple[Result, ...]
    skipped: dict[str, str]
    in_washout: bool = False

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
