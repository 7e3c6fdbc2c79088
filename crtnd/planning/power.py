"""Power by simulation, and the cases that a target power needs."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from crtnd import options
from crtnd.analysis.methods import named_methods
from crtnd.bundled import provenance_notes
from crtnd.columns import AllocationList
from crtnd.core.designs import Design, Listed, Shuffled
from crtnd.core.methods import Method
from crtnd.errors import InputError
from crtnd.planning import power_remarks as remarks
from crtnd.planning.baseline import read_baseline
from crtnd.planning.planned import MOST_CASES, PlannedTrial
from crtnd.planning.power_results import Power
from crtnd.reading import limits, roles
from crtnd.reading import named as named_columns
from crtnd.reading.allocations import read_allocations
from crtnd.reading.opening import Tabular
from crtnd.reading.selection import Where
from crtnd.simulation.performance import Tally, proportion
from crtnd.simulation.pools import open_pool
from crtnd.simulation.runner import Experiment, run
from crtnd.simulation.studies import failure_notes
from crtnd.variables import cluster_covariates

# The search for the cases needed stops when it has them to within this factor.
SEARCH_PRECISION = 1.02


def _design(
    names: Sequence[str],
    clusters: int | None,
    share: float | None,
    allocations: AllocationList | None,
    steps: list[int],
) -> Design:
    if allocations is not None:
        if clusters not in (None, len(names)) or share is not None or steps:
            raise InputError(
                "--allocations fixes the clusters and the arms. Leave out --clusters, "
                "--treated-share and --steps."
            )
        return Listed(allocations.allocations)
    count = len(names) if clusters is None else clusters
    count = options.whole(count, "The number of clusters", 2, limits.LIMITS["clusters"])
    if not steps:
        share = options.number(0.5 if share is None else share, "The treated share", 0, 1)
        treated = math.floor(share * count + 0.5)
        if not 0 < treated < count:
            raise InputError(
                f"A treated share of {share:g} leaves an arm empty. Move it nearer 0.5."
            )
        return Shuffled.complete(count, treated)
    if share is not None:
        raise InputError("--steps says how many clusters are treated. Leave out --treated-share.")
    limits.check("--steps", len(steps), "periods", "Use fewer.")
    if not 0 < sum(steps) <= count or count in steps:
        raise InputError(
            f"--steps lists how many of the {count} clusters start in each period, as in 0,3,3,3. "
            f"They may add up to at most {count}, and some period must have both arms."
        )
    return Shuffled.stepped(steps, count - sum(steps))


def _methods(chosen: options.Names, *, wedge: bool, covariates: bool) -> list[Method]:
    usual = ["log_contrast_exact", "log_contrast"]
    if covariates and not wedge:
        usual.append("covariate_adjusted_exact")
    usual.append("score")
    if covariates:
        usual.append("score_adjusted")
    methods = named_methods(options.names(chosen) or usual, wedge=wedge)
    for method in methods:
        if method.needs_dose:
            raise InputError(f"Power is for the effect of the arm. Leave out {method.name}.")
        if method.lacks(covariates=covariates, dose=False):
            raise InputError(f"{method.name} needs covariates. Name them with --covariates.")
    if wedge and covariates and not any(method.uses_covariates for method in methods):
        raise InputError(
            "In a stepped wedge only score_adjusted takes covariates. Add it to --methods, or "
            "leave out --covariates."
        )
    return methods


def _power(tally: Tally) -> dict[str, float]:
    """A replicate with no answer counts as no rejection."""
    share, mcse = proportion(tally.rejected, tally.replicates)
    return {"power": share, "power_mcse": mcse}


def _cases_needed(tally_at: Callable[[int], Tally], most: Tally, target: float) -> dict[str, Any]:
    """Bisect on the log of the cases. `most` is at `MOST_CASES`, past which only clusters help."""
    low, high, reached = 1, MOST_CASES, _power(most)
    if reached["power"] < target:
        return {"cases": None, **reached}
    while high > max(low * SEARCH_PRECISION, low + 1):
        middle = max(round(math.sqrt(low * high)), low + 1)
        if (there := _power(tally_at(middle)))["power"] >= target:
            high, reached = middle, there
        else:
            low = middle
    return {"cases": high, **reached}


def power(
    baseline: Tabular,
    *,
    relative_risk: options.Numbers,
    cases: options.Numbers,
    methods: options.Names = None,
    covariates: options.Names = None,
    categorical: options.Names = None,
    replicates: int = 2_000,
    seed: int = 0,
    level: float = 0.95,
    target_power: float | None = 0.8,
    clusters: int | None = None,
    treated_share: float | None = None,
    allocations: Tabular | None = None,
    steps: str | Iterable[int] = (),
    ascertainment: float = 1.0,
    ascertainment_cv: float = 0.0,
    sensitivity: float = 1.0,
    specificity: float = 1.0,
    zero_correction: float = 0.5,
    workers: int | None = None,
    progress: bool = False,
    columns: roles.Choices = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    where: Where = None,
    sum_rows: bool = False,
) -> Power:
    """Simulate power from one row a cluster of baseline counts.

    `cases` is the number of test-positives expected in all with no effect, equal care-seeking and
    a perfect test. `steps` makes the trial a stepped wedge. docs/planning.md gives the model.
    """
    risks = options.relative_risks(relative_risk)
    sizes = options.number_list(cases, "The number of cases", 1e9)
    if workers is not None:
        workers = options.whole(workers, "The number of workers")
    if clusters is not None:
        clusters = options.whole(clusters, "The number of clusters", 2)
    if target_power is not None:
        target_power = options.number(target_power, "The target power", 0, 1)
    rows = read_baseline(
        baseline,
        roles.COUNTS,
        columns=columns,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        where=where,
        sum_rows=sum_rows,
    )
    typed = named_columns.covariates(rows, options.names(covariates), options.names(categorical))
    variables = cluster_covariates(rows, typed)
    steps = options.whole_list(steps, "Each step", 0)
    listed = None if allocations is None else read_allocations(allocations, rows)
    design = _design(rows.clusters, clusters, treated_share, listed, steps)
    chosen = _methods(methods, wedge=bool(steps), covariates=bool(variables.names))
    names = tuple(method.name for method in chosen)
    model = variables.for_model
    planned = PlannedTrial(
        design,
        rows.positives,
        rows.negatives,
        None if model is None else model[0],
        options.number(ascertainment, "The relative ascertainment", 0, 100),
        options.number(ascertainment_cv, "The ascertainment's CV", 0, 100, ends="[)"),
        *options.accuracy(sensitivity, specificity),
    )
    base = Experiment(
        planned,
        names,
        options.whole(replicates, "The number of replicates"),
        options.seed(seed),
        level=options.level(level),
        zero_correction=options.zero_correction(zero_correction),
    )

    def experiment(risk: float, size: float, *only: str) -> Experiment:
        scenario = replace(planned, relative_risk=risk, cases=size)
        return replace(base, scenario=scenario, methods=only or names)

    grid = [(risk, size) for risk in risks for size in sizes]
    target = target_power or 0
    searches = [(risk, name) for risk in risks for name in names if risk != 1 and target]
    # No effect is simulated even if it is not to be shown, to count the false alarms.
    cells = list(dict.fromkeys([*grid, *((1.0, size) for size in sizes)]))
    with open_pool(workers, None, chunks=base.chunks * (len(cells) + len(searches))) as pool:
        found = run([experiment(*cell) for cell in cells], pool, progress=progress)
        tallies = dict(zip(cells, found, strict=True))

        def tally_at(risk: float, name: str, size: int) -> Tally:
            return run([experiment(risk, size, name)], pool)[0][name]

        ceilings = {(risk, name): tally_at(risk, name, MOST_CASES) for risk, name in searches}
        needed = []
        for (risk, name), most in ceilings.items():
            reached = _cases_needed(partial(tally_at, risk, name), most, target)
            needed.append({"relative_risk": risk, "method": name, **reached})

    results = [
        {
            "relative_risk": risk,
            "cases": int(size) if size.is_integer() else size,
            "method": name,
            **_power(tally),
            "bias": tally.errors.mean,
            "bias_mcse": tally.errors.mcse,
            "zero_cell_share": tally.with_zero_cell / tally.replicates,
            "failed": tally.failed,
        }
        for risk, size in grid
        for name, tally in tallies[risk, size].items()
    ]
    stuck = remarks.never_rejecting(base, planned, chosen)
    without_effect = {size: tallies[1.0, size] for size in sizes}
    warnings = (
        *rows.warnings,
        *variables.warnings,
        *(listed.warnings if listed else ()),
        *remarks.design_warnings(planned, rows.clusters, stuck, base.level),
        *remarks.false_alarm_warnings(without_effect, chosen, base.level),
        *remarks.correction_warnings(base, chosen, results),
        *remarks.ceiling_warnings(ceilings, target),
    )
    silent = [name for name in names if not any(each[name].answered for each in found)]
    notes = remarks.notes(base, chosen, needed, stuck + silent)
    notes += failure_notes([tallies[cell] for cell in grid])
    notes += [*provenance_notes(rows.origin.checksum, variables.names), *rows.notes]
    settings = {
        "design": design.name,
        "clusters": design.shape[0],
        "treated_share": None if steps else float(design.chances.mean()),
        "steps": steps,
        "covariates": options.names(covariates),
        "target_power": target_power,
        "replicates": base.replicates,
        "seed": base.seed,
        "level": base.level,
        "zero_correction": base.zero_correction,
        "ascertainment": planned.ascertainment,
        "ascertainment_cv": planned.ascertainment_cv,
        "sensitivity": planned.sensitivity,
        "specificity": planned.specificity,
        "source": rows.origin.name,
        "sha256": rows.origin.checksum,
    }
    return Power(results, needed, settings, (*notes, *variables.notes), warnings)
