"""The results of a power simulation."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from crtnd.display import Summary, records_frame
from crtnd.simulation.studies import with_mcse
from crtnd.text import percent, plural


def results_table(results: pd.DataFrame) -> pd.DataFrame:
    """The rows of `Power.to_frame`, in words."""
    return pd.DataFrame(
        {
            "Relative risk": f"{row['relative_risk']:g}",
            "Cases": f"{row['cases']:,.0f}",
            "Method": row["method"],
            "Power": with_mcse(row["power"], row["power_mcse"]),
            "Bias (log)": with_mcse(row["bias"], row["bias_mcse"]),
            "Zero cell": percent(row["zero_cell_share"], 1),
            "No answer": f"{row['failed']:,}",
        }
        for row in results.to_dict("records")
    )


@dataclass(frozen=True, repr=False)
class Power(Summary):
    """What `power` returns. `warnings` say what may make it wrong."""

    _rows: list[dict[str, Any]]
    _needed: list[dict[str, Any]]
    _settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """One row for each relative risk, number of cases and method."""
        return records_frame(self._rows)

    @property
    def cases_needed(self) -> pd.DataFrame:
        """For the target power; NaN where no number of cases reaches it."""
        return records_frame(self._needed)

    def _content(self) -> dict[str, Any]:
        return {
            "results": self._rows,
            "cases_needed": self._needed,
            "warnings": self.warnings,
            "notes": self.notes,
            "settings": self._settings,
        }

    def _needed_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "Relative risk": f"{row['relative_risk']:g}",
                "Method": row["method"],
                "Cases needed": f"{row['cases']:,}" if row["cases"] else "out of reach",
                "Power there": with_mcse(row["power"], row["power_mcse"]),
            }
            for row in self._needed
        )

    def _blocks(self) -> list[str | pd.DataFrame | list[str]]:
        settings = self._settings
        heading = (
            f"{plural(settings['clusters'], 'cluster')}, {settings['design']} design, "
            f"{plural(settings['replicates'], 'simulated trial')} a row, seed {settings['seed']}. "
            f"Two-sided tests at {1 - settings['level']:.4g}. Monte Carlo SEs are in brackets."
        )
        blocks: list[str | pd.DataFrame | list[str]] = [
            heading,
            results_table(self.to_frame()),
        ]
        if self._needed:
            blocks += [f"For {percent(settings['target_power'])} power:", self._needed_table()]
        return [*blocks, list(self.notes)]
