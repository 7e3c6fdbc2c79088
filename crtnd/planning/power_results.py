"""The results of a power simulation."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from crtnd.planning.search import MOST_CASES
from crtnd.support.display import Block, Summary, records_frame
from crtnd.support.text import level_text
from crtnd.wording import planning as wording

# What a study that an earlier release pickled may lack.
_EARLIER_SETTINGS = {"solve": "cases", "periods": None, "build_up": 1, "exposure_time": None}


@dataclass(frozen=True, repr=False)
class Power(Summary):
    """What `power` returns. `warnings` say what may make it wrong."""

    _rows: list[dict[str, Any]]
    _needed: list[dict[str, Any]]
    _settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    _variation: dict[str, Any] | None = None

    def to_frame(self) -> pd.DataFrame:
        """One row for each relative risk, number of cases, number of clusters and method."""
        return records_frame(self._rows)

    @property
    def solved(self) -> pd.DataFrame:
        """What the target power needs, with its Monte Carlo range; NaN where it is out of reach."""
        return records_frame(self._needed)

    @property
    def cases_needed(self) -> pd.DataFrame:
        """`solved`, if it was for the cases, and otherwise empty."""
        return records_frame(self._content()["cases_needed"])

    def _content(self) -> dict[str, Any]:
        settings: dict[str, Any] = _EARLIER_SETTINGS | self._settings
        solved = [row | {"searched_to": row.get("searched_to", MOST_CASES)} for row in self._needed]
        return {
            "results": self._rows,
            "cases_needed": solved if settings["solve"] == "cases" else [],
            "solved": solved,
            "variation": self._variation,
            "warnings": self.warnings,
            "notes": self.notes,
            "settings": settings,
        }

    def _blocks(self) -> list[Block]:
        record = self._content()
        blocks: list[Block] = [
            wording.heading(record),
            wording.estimand(record),
            wording.results_table(record),
            " ".join(wording.variation(record)),
            wording.ends_table(record),
        ]
        if self._needed:
            target = level_text(record["settings"]["target_power"])
            blocks += [f"For {target} power, {wording.RANGE}:", wording.solved_table(record)]
        return [*blocks, list(self.notes)]
