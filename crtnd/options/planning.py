"""The options of a power study and of a draw."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from crtnd.options import checks, shared
from crtnd.options.declaration import Kind, Options, option
from crtnd.options.reading import CountOptions, TableOptions
from crtnd.options.shared import COMMON, SIMULATION

DESIGN, ANALYSIS, MODEL = "the design", "the analysis", "care-seeking and the test"


def _share(what: str, ends: str = "()") -> partial[float]:
    return partial(checks.number, what=what, high=1, ends=ends)


@dataclass(frozen=True, eq=False)
class PowerOptions(Options):
    relative_risk: list[float] = shared.relative_risk(COMMON, required=True)
    cases: list[float] = option(
        COMMON,
        "test-positives expected with no effect",
        "N,N",
        partial(checks.number_list, what="The number of cases", high=1e9),
        Kind.NAMES,
        required=True,
    )
    target_power: float | None = option(
        COMMON,
        "find the cases for it",
        "P",
        _share("The target power"),
        default=0.8,
        keeps_none=True,
    )

    clusters: int | None = option(
        DESIGN,
        "clusters (default: as many as the file has)",
        "N",
        partial(checks.whole, what="The number of clusters", least=2),
    )
    treated_share: float | None = option(
        DESIGN, "the share of clusters treated (default 0.5)", "P", _share("The treated share")
    )
    steps: tuple[int, ...] = option(
        DESIGN,
        "a stepped wedge: clusters that start in each period",
        "N,N",
        lambda value: tuple(checks.whole_list(value, "Each step", 0)),
        Kind.NAMES,
        default=(),
    )
    allocations: Any = shared.allocations(DESIGN)

    methods: tuple[str, ...] = shared.methods(ANALYSIS)
    covariates: tuple[str, ...] = shared.covariates(ANALYSIS)
    categorical: tuple[str, ...] = shared.categorical(ANALYSIS)
    level: float = shared.level(ANALYSIS)
    zero_correction: float = option(
        ANALYSIS, "added given a zero cell", "C", checks.zero_correction, default=0.5
    )

    ascertainment: float = option(
        MODEL,
        "relative care-seeking under treatment",
        "C",
        partial(checks.number, what="The relative ascertainment", high=100),
        default=1.0,
    )
    ascertainment_cv: float = option(
        MODEL,
        "its coefficient of variation over clusters",
        "CV",
        partial(checks.number, what="The ascertainment's CV", high=100, ends="[)"),
        default=0.0,
    )
    sensitivity: float = shared.accuracy(MODEL, "sensitivity")
    specificity: float = shared.accuracy(MODEL, "specificity")

    replicates: int = shared.replicates(SIMULATION, 2_000)
    seed: int = shared.seed(SIMULATION)
    workers: int | None = shared.workers(SIMULATION)


@dataclass(frozen=True, eq=False)
class DrawOptions(Options):
    treated: int = option(
        COMMON,
        "clusters to treat",
        "N",
        partial(checks.whole, what="The number of treated clusters"),
        required=True,
    )
    seed: int = option(COMMON, "decides the draw", "N", checks.seed, required=True)
    balance: tuple[str, ...] = shared.names(DESIGN, "columns to balance", required=True)
    keep: float = option(
        DESIGN, "the share of allocations kept", "P", _share("The share to keep", "(]"), default=0.1
    )
    strata: str | None = shared.strata(DESIGN)
    categorical: tuple[str, ...] = shared.categorical(DESIGN)
    level: float = shared.level(DESIGN)


# All the keywords of `power`, and of `randomize`.
POWER = (PowerOptions, CountOptions)
RANDOMIZE = (DrawOptions, TableOptions)
