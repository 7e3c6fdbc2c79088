"""The results of analysing one trial."""

import csv
import io
import math
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from crtnd.core.batch import Batch, NoEstimate
from crtnd.core.constancy import Constancy, constancy_test
from crtnd.core.exact import Randomization
from crtnd.core.methods import LABELS, methods_for
from crtnd.display import Summary, json_ready, records_frame
from crtnd.errors import InputError
from crtnd.reading import Variables
from crtnd.text import (
    MISSING,
    big,
    figures,
    fixed,
    level_text,
    p_clause,
    p_text,
    percent,
    quoted,
    spreadsheet_safe,
)
from crtnd.trial import Trial

RELATIVE_RISK, SLOPE = "relative_risk", "log_slope"


@dataclass(frozen=True)
class Result:
    """One method's answer, as a relative risk or a slope on the log scale (see `scale`).

    `std_error` is always on the log scale. `inference` is "normal", "enumerated" or "sampled", and
    `allocations` is how many an exact p-value is a share of.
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


def interval_text(result: Result, digits: int = 3) -> str:
    return f"{figures(result.ci_low, digits)} to {figures(result.ci_high, digits)}"


def efficacy_text(result: Result) -> str:
    """One minus the relative risk, with its interval."""
    estimate, low, high = (1 - x for x in (result.estimate, result.ci_high, result.ci_low))
    return f"{percent(estimate)} ({percent(low)} to {percent(high)})"


def results_table(results: list[Result], level: float, *, labels: bool = False) -> pd.DataFrame:
    """Results on one scale, as text."""

    def line(result: Result) -> dict[str, str]:
        is_risk = result.scale == RELATIVE_RISK
        cells = {
            "Method": LABELS[result.method] if labels else result.method,
            "Relative risk" if is_risk else "Slope": figures(result.estimate),
            f"{level_text(level)} interval": interval_text(result),
        }
        if is_risk:
            cells |= {"Efficacy": efficacy_text(result), "SE (log)": fixed(result.std_error, 3)}
        sampled = ", sampled" * (result.inference == "sampled")
        return cells | {"p": p_text(result.p_value), "Design": result.design + sampled}

    table = pd.DataFrame(map(line, results))
    return table.loc[:, (table != MISSING).any()]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Summary):
    """What `analyze` returns. `analysis["glmm"]` is one method's `Result`."""

    trial: Trial
    results: tuple[Result, ...]
    skipped: dict[str, str]
    notes: tuple[str, ...]
    level: float
    _settings: dict[str, Any]
    # With any zero correction applied, as the methods built on the log-contrast see it.
    _batch: Batch
    _plan: Randomization
    _covariates: Variables

    def __contains__(self, method: str) -> bool:
        return any(result.method == method for result in self.results)

    def __getitem__(self, method: str) -> Result:
        for result in self.results:
            if result.method == method:
                return result
        reason = self.skipped.get(method, "It was not among the methods run.")
        raise InputError(f"There is no result for {quoted(method)}. {reason}")

    def to_frame(self) -> pd.DataFrame:
        """One row a method."""
        frame = records_frame([asdict(result) for result in self.results])
        return frame.reindex(columns=list(Result.__annotations__))

    def to_csv(self) -> str:
        """The results with the notes on each, then a row for each skipped method."""
        stream, columns = io.StringIO(), [*Result.__annotations__, "skipped", "notes"]
        writer = csv.DictWriter(stream, columns, lineterminator="\n")
        writer.writeheader()
        about_one = tuple(f"{result.method}: " for result in self.results)
        for result, own in zip(self.results, about_one, strict=True):
            notes = [n for n in self.notes if n.startswith(own) or not n.startswith(about_one)]
            writer.writerow(
                json_ready(asdict(result)) | {"notes": spreadsheet_safe(" ".join(notes))}
            )
        for method, reason in self.skipped.items():
            writer.writerow({"method": method, "skipped": spreadsheet_safe(reason)})
        return stream.getvalue()

    @cached_property
    def constancy(self) -> Constancy | None:
        """The test of a constant effect, where `log_contrast_exact` ran on enough clusters."""
        if "log_contrast_exact" not in self:
            return None
        try:
            return constancy_test(self._batch, self._plan)
        except NoEstimate:
            return None

    def p_value_curve(self, method: str, values: Any = None) -> pd.DataFrame:
        """The p-value of each hypothesized relative risk or slope; by default, near the interval.

        For the exact methods and the dose-response methods.
        """
        result = self[method]
        is_risk = result.scale == RELATIVE_RISK
        if values is None:
            nulls = _around(result)
        else:
            nulls = np.atleast_1d(np.asarray(values, dtype=float))
            if not (np.isfinite(nulls) & ((nulls > 0) | (not is_risk))).all():
                raise InputError("Each value must be finite, and a relative risk above 0.")
            nulls = np.log(nulls) if is_risk else nulls
        p_values = methods_for(wedge=self._batch.is_wedge)[method].p_curve(
            self._batch, self._plan, nulls
        )
        if p_values is None:
            raise InputError(
                f"{method} has no p-value curve. Use an exact or dose-response method."
            )
        return pd.DataFrame(
            {result.scale: np.exp(nulls) if is_risk else nulls, "p_value": p_values}
        )

    def _on_scale(self, scale: str) -> list[Result]:
        return [result for result in self.results if result.scale == scale]

    def _content(self) -> dict[str, Any]:
        return {
            "results": [asdict(result) for result in self.results],
            "skipped": [{"method": name, "reason": why} for name, why in self.skipped.items()],
            "notes": [*self.notes, *self.trial.notes],
            "constancy": self.constancy and asdict(self.constancy),
            "settings": {"level": self.level, **self._settings},
            "data": self.trial._content(),
            "crtnd_version": version("crtnd"),
        }

    def _blocks(self) -> list[str | pd.DataFrame | list[str]]:
        blocks: list[str | pd.DataFrame | list[str]] = [str(self.trial)]
        if covariates := self._settings["covariates"]:
            blocks.append(f"Covariates: {', '.join(covariates)}.")
        blocks.append(results_table(self._on_scale(RELATIVE_RISK), self.level))
        if slopes := self._on_scale(SLOPE):
            blocks.append(f"Change in the log relative risk per unit of {self._settings['dose']}:")
            blocks.append(results_table(slopes, self.level))
        if self.constancy:
            blocks.append(
                f"Test of a constant effect across clusters: {p_clause(self.constancy.p_value)}, "
                f"from {big(self.constancy.allocations)} allocations."
            )
        skipped = [f"{method}: {reason}" for method, reason in self.skipped.items()]
        for title, items in (
            ("Skipped:", skipped),
            ("Notes:", list(self.notes)),
            ("How the data were read:", list(self.trial.notes)),
        ):
            blocks += [title, items] if items else []
        return blocks


def _around(result: Result) -> np.ndarray:
    """Log-scale values that cover the interval with room to spare."""
    points = np.array([result.ci_low, result.estimate, result.ci_high])
    with np.errstate(divide="ignore"):
        low, centre, high = np.log(points) if result.scale == RELATIVE_RISK else points
    reach = 0.9 * (high - low) if 0 < high - low < math.inf else max(3 * abs(centre), 2.0)
    return np.linspace(centre - reach, centre + reach, 401)
