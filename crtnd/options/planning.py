"""The options of a power study and of a draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from crtnd.errors import refusal
from crtnd.findings import OptionName
from crtnd.options import checks, shared
from crtnd.options.declaration import Kind, Options, option, switch
from crtnd.options.reading import BaselineOptions, TableOptions
from crtnd.options.shared import COMMON, SIMULATION
from crtnd.support.text import quoted

DESIGN, ANALYSIS, MODEL = "the design", "the analysis", "the effect, care-seeking and the test"
VARIATION = "how the clusters vary"


def _share(what: str, ends: str = "()") -> partial[float]:
    return partial(checks.number, what=what, high=1, ends=ends)


def _steps() -> Any:
    def check(value: Any) -> tuple[int, ...]:
        return tuple(checks.whole_list(value, "Each step", 0))

    help = "for a stepped wedge, the number of clusters that start treatment in each period"
    return option(DESIGN, help, "N,N", check, Kind.NAMES, default=())


class Limit(NamedTuple):
    """How far the arms' means may differ: in the column's units, or as a percentage of its mean."""

    column: str
    most: float
    is_percent: bool

    def __str__(self) -> str:
        return f"{self.column}={self.most:.12g}{'%' if self.is_percent else ''}"


def _limit(item: str) -> Limit:
    column, _, most = (part.strip() for part in item.rpartition("="))
    if not column or "=" in column:
        raise refusal(
            "bad_limit",
            OptionName("limit"),
            " takes a column and the most that the arms' means may differ, as in age=0.5 or "
            f"age=5%, once for each column; got {quoted(item)}.",
        )
    amount = checks.number(most.removesuffix("%"), f"The limit on {quoted(column)}", ends="[)")
    return Limit(column, amount, most.endswith("%"))


def _limits(value: Any) -> tuple[Limit, ...]:
    """Read the limits from a mapping, or from "a=1" or "a=1,b=5%" or a list of such."""
    if isinstance(value, Mapping):
        return tuple(_limit(f"{column}={most}") for column, most in value.items())
    items = []
    for given in value if isinstance(value, list | tuple) else [value]:
        items += checks.names(given) if str(given).count("=") > 1 else [str(given)]
    return tuple(_limit(item) for item in items if item)


def _cases(help: str) -> Any:
    check = partial(checks.number_list, what="The number of cases", high=1e9)
    return option(COMMON, help, "N,N", check, Kind.NAMES, default=())


def _cv(group: str, help: str, what: str, default: float | None = None) -> Any:
    check = partial(checks.number, what=what, high=100, ends="[)")
    return option(group, help, "CV", check, default=default)


def _clusters(value: Any) -> tuple[int, ...]:
    return tuple(dict.fromkeys(checks.whole_list(value, "The number of clusters", 2)))


def _unknown(value: object) -> str:
    """Return the name of the field that is solved for."""
    name = str(value).strip().lower().replace("-", "_")
    if name not in ("cases", "clusters", "relative_risk"):
        choices = f" must be cases, clusters or relative-risk; got {quoted(value)}."
        raise refusal("bad_choice", OptionName("solve"), choices)
    return name


@dataclass(frozen=True, eq=False)
class PowerOptions(Options):
    relative_risk: list[float] | None = shared.relative_risk(COMMON)
    cases: Sequence[float] = _cases("the total of test-positives expected if there is no effect")
    observed_cases: Sequence[float] = _cases(
        "instead, the trial runs until it has this many test-positives"
    )
    target_power: float | None = option(
        COMMON, "the power wanted", "P", _share("The target power"), default=0.8, keeps_none=True
    )
    solve: str = option(
        COMMON,
        "what to find for the target power: cases (the default), clusters or relative-risk",
        "WHAT",
        _unknown,
        default="cases",
    )

    cv: float | None = _cv(
        VARIATION, "with no file, the coefficient of variation (CV) of the clusters' odds", "The CV"
    )
    icc: float | None = option(
        VARIATION,
        "instead, the intracluster correlation of test results",
        "R",
        _share("The ICC", "[)"),
    )
    size_cv: float | None = _cv(
        VARIATION, "with no file, the CV of the clusters' sizes (default 0)", "The sizes' CV"
    )
    negatives_per_case: float | None = option(
        VARIATION,
        "test-negatives for each case (default: the file's, or 4)",
        "R",
        partial(checks.number, what="The negatives per case", high=10_000, ends="(]"),
    )
    autocorrelation: float | None = option(
        VARIATION,
        "in a stepped wedge, the between-cluster share of the variance of the log-odds (default: "
        "the file's, or 0.8)",
        "R",
        _share("The autocorrelation", "[]"),
    )
    raw_baseline: bool = switch(VARIATION, "take the file's counts as true and unchanging")

    clusters: tuple[int, ...] = option(
        DESIGN,
        "numbers of clusters (default: the file's)",
        "N,N",
        _clusters,
        Kind.NAMES,
        default=(),
    )
    treated_share: float | None = option(
        DESIGN, "the share of clusters treated (default 0.5)", "P", _share("The treated share")
    )
    steps: tuple[int, ...] = _steps()
    periods: int | None = option(
        DESIGN,
        "the periods of follow-up (default in a stepped wedge: one for each step)",
        "N",
        partial(checks.whole, what="The number of periods"),
    )
    strata: str | None = shared.strata(DESIGN)
    allocations: Any = shared.allocations(DESIGN)

    methods: tuple[str, ...] = shared.methods(ANALYSIS)
    covariates: tuple[str, ...] = shared.covariates(ANALYSIS)
    categorical: tuple[str, ...] = shared.categorical(ANALYSIS)
    washout: int = shared.washout(ANALYSIS)
    exposure_time: str | None = shared.exposure_time(ANALYSIS)
    level: float = shared.level(ANALYSIS)
    zero_correction: float | None = option(
        ANALYSIS,
        "what the log-contrast methods add to the counts of a trial with a zero count",
        "C",
        checks.zero_correction,
        default=0.5,
        keeps_none=True,
    )

    build_up: int = option(
        MODEL,
        "the log relative risk grows in equal steps, and is complete in treated period K",
        "K",
        partial(checks.whole, what="The build-up, in periods,"),
        default=1,
    )
    ascertainment: float = option(
        MODEL,
        "relative care-seeking under treatment",
        "C",
        partial(checks.number, what="The relative ascertainment", high=100),
        default=1.0,
    )
    ascertainment_cv: float = _cv(
        MODEL, "its coefficient of variation over clusters", "The ascertainment's CV", 0.0
    )
    sensitivity: float = shared.accuracy(MODEL, "sensitivity")
    specificity: float = shared.accuracy(MODEL, "specificity")

    replicates: int = shared.replicates(SIMULATION, 2_000)
    seed: int = shared.seed(SIMULATION)
    workers: int | None = shared.workers(SIMULATION)

    def __post_init__(self) -> None:
        shared.check_accuracy(self.sensitivity, self.specificity)


@dataclass(frozen=True, eq=False)
class DrawOptions(Options):
    seed: int = option(
        COMMON, "the random seed, which decides the draw", "N", checks.seed, required=True
    )
    treated: int | None = option(
        DESIGN,
        "for parallel arms, the number of clusters to treat",
        "N",
        partial(checks.whole, what="The number of treated clusters"),
    )
    steps: tuple[int, ...] = _steps()
    limit: tuple[Limit, ...] = option(
        DESIGN,
        "the most that the arms' means of a column may differ, as in age=0.5 or age=5%",
        "COLUMN=MOST",
        _limits,
        Kind.PAIRS,
        default=(),
    )
    balance: tuple[str, ...] = shared.names(DESIGN, "columns to balance by a score")
    keep: float | None = option(
        DESIGN,
        "the best-balanced share of allocations, which is kept (default 0.1)",
        "P",
        _share("The share to keep", "(]"),
    )
    strata: str | None = shared.strata(DESIGN)
    categorical: tuple[str, ...] = shared.categorical(DESIGN)
    level: float = shared.level(DESIGN)


# All the keywords of `power`, and of `randomize`.
POWER = (PowerOptions, BaselineOptions)
RANDOMIZE = (DrawOptions, TableOptions)
