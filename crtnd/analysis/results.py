"""The analysis of one trial, and its JSON and CSV."""

import csv
import io
import math
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from crtnd.analysis.estimand import window_words
from crtnd.analysis.fitting import Fits
from crtnd.analysis.labels import Labels
from crtnd.analysis.records import (
    RATE_RATIO,
    RELATIVE_RISK,
    SLOPE,
    DoseBand,
    Note,
    OddsRatio,
    Part,
    Result,
)
from crtnd.bundled import provenance_notes
from crtnd.columns import TypedColumn
from crtnd.core.batch import NoEstimate
from crtnd.core.constancy import Constancy, constancy_test
from crtnd.core.methods import RATE, Method, methods_for
from crtnd.errors import InputError
from crtnd.options.analysis import Settings
from crtnd.options.plan import PlanRecord
from crtnd.support.display import Block, Summary, Table, TabledTuple, json_ready, records_frame
from crtnd.support.text import quoted, spreadsheet_safe
from crtnd.trial import BASELINE, Trial

# The kinds of warning that concern one secondary analysis, and not the primary result.
SECONDARY = ("endpoints", "subgroups", "dose")
# These only follow the paper, so they are shown only when named. Result files always have them.
_SHOWN_IF_NAMED = ("gee_no_period",)
_PART_KEYS = ("exposure", "endpoint", "column", "level")
# Newer fields go after the columns that a CSV file has always had.
_NEWER = ["excluded_low", "excluded_high"]
_FIELDS = [name for name in Result.__annotations__ if name not in _NEWER]


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Summary):
    """What `analyze` returns. `analysis["glmm"]` is one method's `Result`.

    `primary` names the headline method. `options` has those that were set, in words.
    `description` has the baseline tables, in a copy that has lost the rows to make them from.
    """

    trial: Trial
    primary: str | None
    primary_reason: str
    warnings: tuple[Note, ...]
    notes: tuple[Note, ...]
    by_exposure: tuple[Part, ...]
    endpoints: tuple[Part, ...]
    subgroups: tuple[Part, ...]
    interactions: dict[str, float]
    settings: Settings
    options: dict[str, str]
    plan: PlanRecord | None
    fits: Fits
    described: tuple[TypedColumn, ...] = ()
    description: tuple[Table, ...] | None = None
    dose_bands: tuple[DoseBand, ...] = ()
    no_effect_p_value: float | None = None

    def __post_init__(self) -> None:
        for name in ("by_exposure", "endpoints", "subgroups"):
            vars(self)[name] = self._tabled(getattr(self, name))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _tabled(self, items: tuple[Any, ...]) -> TabledTuple:
        tabled = TabledTuple(items)
        tabled.build = partial(_table, self)
        return tabled

    @property
    def results(self) -> tuple[Result, ...]:
        return self._tabled(self.fits.results)

    @property
    def ratios(self) -> list[Result]:
        """The results that estimate what the headline does, with the headline first."""
        results = [result for result in self.on_scale(self.scale) if self.is_shown(result.method)]
        return sorted(results, key=lambda result: result.method != self.primary)

    @property
    def scale(self) -> str:
        """What this trial estimates: a relative risk, or with person-time a rate ratio."""
        return RATE_RATIO if self.trial.is_rate else RELATIVE_RISK

    def is_shown(self, method: str | None) -> bool:
        """Say whether summaries and reports show this method, and the notes on it."""
        named = [name.lower() for name in self.settings.methods]
        return method not in _SHOWN_IF_NAMED or method in (self.primary, *named)

    @property
    def full_dose(self) -> float:
        """1 if every dose lies between 0 and 1, and otherwise the largest dose."""
        return self.fits.full_dose

    def as_ratio(self, result: Result) -> Result:
        """Return a slope as the ratio at the full dose, and any other result as it is."""
        return result.at_dose(self.full_dose, self.scale) if result.scale == SLOPE else result

    @property
    def primary_result(self) -> Result | None:
        """The primary result as a ratio, or None if there is none."""
        return self.as_ratio(self[self.primary]) if self.primary in self else None

    @property
    def window(self) -> str:
        """Which treated periods the estimates are about, in words; empty if they are about all."""
        return window_words(self.trial, self.settings)

    @property
    def estimand(self) -> str:
        """What the primary method estimates, as in "the intention-to-treat relative risk"."""
        ratio = self.scale.replace("_", " ")
        words = f"the intention-to-treat {ratio}"
        if self.primary and self.method(self.primary).needs_dose:
            dose = self.label(self.settings.dose or "")
            words = f"the {ratio} at full dose ({dose} of {self.full_dose:g} against 0)"
        return f"{words} {self.window}".strip()

    def warnings_about(self, part: str) -> list[Note]:
        """Return the warnings on "endpoints", "subgroups" or "dose", or else on "primary"."""
        return [w for w in self.warnings if (w.kind if w.kind in SECONDARY else "primary") == part]

    def remarks(self, method: str) -> list[str]:
        """Return the cautions about one method, each in a few words, for its row of a table."""
        about = (each for each in (*self.warnings, *self.notes) if method in _concerned(each))
        return list(dict.fromkeys(each.facts["remark"] for each in about if "remark" in each.facts))

    @property
    def participant_covariates(self) -> tuple[str, ...]:
        """The columns that every method is adjusted for; "period" is calendar time."""
        return self.fits.participant_covariates

    @property
    def odds_ratios(self) -> tuple[OddsRatio, ...]:
        """The coefficients of the adjustment for participant covariates."""
        return self.fits.odds_ratios

    def covariate_label(self, name: str) -> str:
        """Return a report's name for a cluster-level covariate, as in "cluster mean of age"."""
        variables = self.fits.covariates
        if name not in variables.averaged:
            return self.label(name)
        summary = "mean" if (name, None) in variables.parts else "shares"
        return f"cluster {summary} of {self.label(name)}"

    @property
    def caveats(self) -> list[str]:
        """What must be said about bundled data: reconstructed, or made up."""
        columns = [*self.fits.covariates.names, self.settings.dose or "", *self.settings.endpoints]
        return provenance_notes(self.trial.origin.checksum, [*columns, *self.settings.describe])

    @property
    def skipped(self) -> dict[str, str]:
        return self.fits.skipped

    @property
    def level(self) -> float:
        return self.settings.level

    def __contains__(self, method: str | None) -> bool:
        return any(result.method == method for result in self.results)

    def __getitem__(self, method: str | None) -> Result:
        for result in self.results:
            if result.method == method:
                return result
        reason = self.skipped.get(method or "", "It was not among the methods run.")
        raise InputError(f"There is no result for {quoted(method)}. {reason}")

    def method(self, name: str) -> Method:
        return RATE if name == RATE.name else methods_for(wedge=bool(self.trial.periods))[name]

    def on_scale(self, scale: str) -> list[Result]:
        return [result for result in self.results if result.scale == scale]

    @cached_property
    def labels(self) -> Labels:
        return Labels.match(self.settings.labels or {}, self.trial, self.endpoints)

    def label(self, name: str) -> str:
        """A column or an endpoint, as a report calls it."""
        return self.labels.names.get(name, name)

    @property
    def arm_labels(self) -> dict[int, str]:
        return self.labels.arms

    @property
    def adjusted_for(self) -> list[str]:
        """The covariates' columns, with the baseline if there is one."""
        return list(dict.fromkeys(column for column, _ in self.fits.covariates.parts))

    def adjustment(self, method: str) -> list[str]:
        """Those that this method allows for. An exact score test takes a baseline as cells."""
        entry = self.method(method)
        if not entry.uses_covariates:
            return []
        has_its_cells = entry.uses_every_cell and self.trial.baseline is not None
        return [name for name in self.adjusted_for if not (has_its_cells and name == BASELINE)]

    def to_frame(self) -> pd.DataFrame:
        """One row a method."""
        frame = records_frame([asdict(result) for result in self.results])
        return frame.reindex(columns=list(Result.__annotations__))

    def _csv(self, columns: list[str], rows: list[dict[str, Any]]) -> str:
        stream = io.StringIO()
        writer = csv.DictWriter(stream, columns, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            safe = {k: spreadsheet_safe(v) if isinstance(v, str) else v for k, v in row.items()}
            writer.writerow(json_ready(safe))
        return stream.getvalue()

    def _remarks(self, method: str | None) -> dict[str, str]:
        """The notes and the warnings that are about this method, or about all."""
        remarks = {"notes": self.notes, "warnings": self.warnings}
        return {
            name: " ".join(note for note in notes if note.method in (None, method))
            for name, notes in remarks.items()
        }

    def to_csv(self) -> str:
        """The results with the remarks on each, then a row for each skipped method."""
        rows = [asdict(result) | self._remarks(result.method) for result in self.results]
        rows += [{"method": method, "skipped": why} for method, why in self.skipped.items()]
        for row in rows:
            row["primary"] = int(row["method"] == self.primary)
        return self._csv([*_FIELDS, "skipped", "notes", "warnings", "primary", *_NEWER], rows)

    def parts_csv(self) -> str:
        """The same for the endpoints, the subgroups and the exposure times."""
        rows = []
        for part in (*self.endpoints, *self.subgroups, *self.by_exposure):
            rows += [row | self._remarks(None) for row in part.rows()]
            rows += [part.keys | {"method": m, "skipped": why} for m, why in part.skipped.items()]
        for row in rows:
            if "level" in row:
                row["interaction_p_value"] = self.interactions[row["column"]]
        extras = ["interaction_p_value", "skipped", "notes", "warnings"]
        return self._csv([*_PART_KEYS, *_FIELDS, *extras, *_NEWER], rows)

    @cached_property
    def constancy(self) -> Constancy | None:
        """The test of a constant effect. It has almost no power, so no summary shows it."""
        if "log_contrast_exact" not in self:
            return None
        try:
            return constancy_test(self.fits.corrected, self.fits.randomization)
        except NoEstimate:
            return None

    def p_value_curve(self, method: str, values: Any = None) -> pd.DataFrame:
        """The p-value of each hypothesized relative risk or slope; by default, near the interval.

        For the exact, score and dose-response methods.
        """
        result = self[method]
        is_risk = result.scale != SLOPE
        if values is None:
            nulls = _around(result)
        else:
            nulls = np.atleast_1d(np.asarray(values, dtype=float))
            if not (np.isfinite(nulls) & ((nulls > 0) | (not is_risk))).all():
                raise InputError("Each value must be finite, and a relative risk above 0.")
            nulls = np.log(nulls) if is_risk else nulls
        entry = self.method(method)
        batch, randomization = self.fits.batch_for(entry), self.fits.randomization_for(entry)
        p_values = entry.p_curve(batch, randomization, nulls)
        if p_values is None:
            raise InputError(
                f"{method} has no p-value curve. Use an exact, score or dose-response method."
            )
        return pd.DataFrame(
            {result.scale: np.exp(nulls) if is_risk else nulls, "p_value": p_values}
        )

    def parts_skipped(self) -> list[str]:
        return [
            f"{method}, for {part.name}: {reason}"
            for part in (*self.by_exposure, *self.endpoints, *self.subgroups)
            for method, reason in part.skipped.items()
        ]

    def _content(self) -> dict[str, Any]:
        settings = {
            name: getattr(self.settings, name)
            for name in (
                *("level", "primary", "covariates", "categorical", "dose", "strata"),
                *("zero_correction", "seed", "draws", "washout", "endpoints", "subgroups"),
            )
        }
        settings |= {"methods": self.fits.methods, "allocations": self.fits.declared.listed}
        return {
            "primary": self.primary,
            "warnings": self.warnings,
            "results": [asdict(result) for result in self.results],
            "skipped": [{"method": name, "reason": why} for name, why in self.skipped.items()],
            "by_exposure": [row for part in self.by_exposure for row in part.rows()],
            "endpoints": [row for part in self.endpoints for row in part.rows()],
            "subgroups": [row for part in self.subgroups for row in part.rows()],
            "interactions": [{"column": c, "p_value": p} for c, p in self.interactions.items()],
            "notes": [*self.notes, *self.parts_skipped(), *self.trial.notes],
            "reading": self.trial.reading,
            "constancy": self.constancy and asdict(self.constancy),
            "settings": settings,
            "analysis_plan": self.plan and asdict(self.plan),
            "data": {
                key: value
                for key, value in self.trial.to_dict().items()
                if key not in ("format_version", "findings")
            },
            "crtnd_version": version("crtnd"),
        }

    def _blocks(self) -> list[Block]:
        # Imported here, since the wording is built on this class.
        from crtnd.wording import terminal

        return terminal.summary(self)


def _table(analysis: Analysis, items: tuple[Any, ...]) -> pd.DataFrame:
    from crtnd.wording import results, tables

    if isinstance(items[0], Result):
        return results.results_table(items, analysis.level)
    return tables.parts(analysis, items)


def _concerned(finding: Note) -> tuple[str, ...]:
    """Return the methods that a finding is about, which are none if it is about the whole trial."""
    return (finding.method,) if finding.method else tuple(finding.facts.get("methods", ()))


def _around(result: Result) -> np.ndarray:
    """Log-scale values that cover the interval with room to spare."""
    points = np.array([result.ci_low, result.estimate, result.ci_high])
    with np.errstate(divide="ignore"):
        low, centre, high = np.log(points) if result.scale != SLOPE else points
    if math.isinf(centre):
        centre = next((limit for limit in (low, high) if math.isfinite(limit)), 0.0)
    width = high - low
    reach = 0.9 * width if 0 < width < math.inf else max(3 * abs(centre), 2.0)
    return np.linspace(centre - reach, centre + reach, 401)
