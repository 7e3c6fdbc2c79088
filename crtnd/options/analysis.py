"""The options of an analysis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from crtnd.errors import InputError
from crtnd.options import checks, shared
from crtnd.options.declaration import Kind, Options, declared_by, option, switch
from crtnd.options.reading import TrialOptions
from crtnd.options.shared import COMMON, OUTPUT
from crtnd.support.text import quoted

DESIGN, SECONDARY = "how the trial was randomized", "secondary analyses"
METHODS, REPORT = "the methods", "the report"


def _method(value: object) -> str | None:
    return str(value).strip().lower() or None


def _draws(value: object) -> int:
    return checks.whole(value, "The number of draws", 19, 6_000_000)


def _authors(value: object) -> str | None:
    return checks.text(", ".join(map(str, value)) if isinstance(value, list | tuple) else value)


def _labels(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping) or any(
        isinstance(label, Mapping | list | None) for label in value.values()
    ):
        raise InputError(
            f"The labels must give one text for each column or arm; got {quoted(value)}. Write "
            'them as in {age: "Age in years", treated: "Wolbachia", control: "No releases"}.'
        )
    return {str(name): str(label) for name, label in value.items()}


@dataclass(frozen=True, eq=False)
class Settings(Options):
    """What to do with a trial once it is read."""

    primary: str | None = option(COMMON, "the headline (default: by a rule)", "METHOD", _method)
    covariates: tuple[str, ...] = shared.covariates(COMMON)
    strata: str | None = shared.strata(DESIGN)
    allocations: Any = shared.allocations(DESIGN)
    washout: int = shared.washout(DESIGN)

    endpoints: tuple[str, ...] = shared.names(
        SECONDARY, "further columns of positives: counts, yes/no or words"
    )
    subgroups: tuple[str, ...] = shared.names(SECONDARY, "columns of participants or of clusters")
    dose: str | None = option(
        SECONDARY, "the dose received, for the dose-response methods", "COLUMN", checks.text
    )

    methods: tuple[str, ...] = shared.methods(METHODS)
    categorical: tuple[str, ...] = shared.categorical(METHODS)
    level: float = shared.level(METHODS)
    zero_correction: float = option(
        METHODS, "add C to counts before a log (biased)", "C", checks.zero_correction, default=0.0
    )
    seed: int = shared.seed(METHODS)
    draws: int = option(METHODS, "allocations to sample if too many", "N", _draws, default=99_999)

    brief: bool = switch(OUTPUT, "print the warnings and the headline only")
    describe: tuple[str, ...] = shared.names(REPORT, "columns for the baseline table")
    title: str | None = option(REPORT, "the report's title", check=checks.text, flag="")
    authors: str | None = option(REPORT, "its authors", check=_authors, kind=Kind.VALUES, flag="")
    date: str | None = option(REPORT, "its date", check=checks.text, flag="")
    disease: str | None = option(REPORT, "what the positives have", check=checks.text, flag="")
    labels: dict[str, str] | None = option(
        REPORT, "what to call columns and arms", check=_labels, kind=Kind.PAIRS, flag=""
    )


# These only dress a report.
FRONT_MATTER = ("title", "authors", "date", "disease", "labels")
# Every keyword of `analyze` but the plan.
OPTIONS = declared_by(Settings, TrialOptions)
DEFAULTS = {name: each.default for name, each in OPTIONS.items()}
