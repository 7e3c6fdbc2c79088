"""Power by simulation, and the cases, clusters or effect that a target power needs."""

import math
from typing import Any

from crtnd.options.declaration import takes
from crtnd.options.planning import POWER, PowerOptions
from crtnd.options.reading import BaselineOptions
from crtnd.planning import power_remarks as remarks
from crtnd.planning.assumptions import Assumptions, assumptions
from crtnd.planning.planned import PlannedTrial
from crtnd.planning.power_checks import check
from crtnd.planning.power_results import Power
from crtnd.planning.search import Found, share_rejected
from crtnd.planning.study import Row, Study, points
from crtnd.reading.formats.opening import Tabular
from crtnd.reading.planning_table import Baseline, read_baseline
from crtnd.reading.table import roles
from crtnd.simulation.performance import Tally, proportion
from crtnd.simulation.pools import open_pool
from crtnd.simulation.runner import CHUNK_CELLS
from crtnd.simulation.studies import failure_notes

FEW_CLUSTERS = 40


def _with_power(row: Row, tally: Tally) -> dict[str, Any]:
    """A replicate with no estimate counts as no rejection."""
    share, mcse = proportion(tally.rejected, tally.replicates)
    return {**row[0]._asdict(), "method": row[1], "power": share, "power_mcse": mcse}


def _result(row: Row, tallies: dict[str, Tally], trial: PlannedTrial) -> dict[str, Any]:
    tally = tallies["power"]
    errors = tallies.get("bias", Tally()).errors
    full_effect = row[0].relative_risk
    estimand = full_effect**trial.estimand_share
    # A washout's missing cluster-periods would count as zeros in every trial.
    has_gaps = trial.is_stepped and trial.washout
    return _with_power(row, tally) | {
        "estimand": estimand,
        "bias": errors.mean + math.log(full_effect / estimand),
        "bias_mcse": errors.mcse,
        "zero_cell_share": None if has_gaps else tally.with_zero_cell / tally.replicates,
        "failed": tally.failed,
        **{
            f"power_at_{end}": share_rejected(tallies[end]) if end in tallies else None
            for end in ("cv_low", "cv_high")
        },
    }


def _solved(row: Row, found: Found, unknown: str) -> dict[str, Any]:
    low, high = found.low, found.high
    if unknown == "relative_risk" and found.furthest < 1:
        low, high = high, low
    return _with_power(row, found.tally) | {
        unknown: found.value,
        f"{unknown}_low": low,
        f"{unknown}_high": high,
        "searched_to": found.furthest if found.value is None else None,
    }


def _settings(asked: PowerOptions, assumed: Assumptions, table: Baseline | None) -> dict[str, Any]:
    arms = assumed.arms
    design = arms.design(arms.clusters or arms.unit)
    as_asked = (
        *("covariates", "strata", "washout", "target_power", "solve", "replicates", "seed"),
        *("level", "ascertainment", "ascertainment_cv", "sensitivity", "specificity", "icc"),
        *("raw_baseline", "build_up", "exposure_time"),
    )
    return {
        "design": design.name,
        "clusters": arms.clusters,
        "treated_share": None if arms.steps else float(design.chances.mean()),
        "steps": arms.steps,
        "periods": len(arms.steps) or asked.periods,
        "allocations": design.size if arms.listed else None,
        "cases_are_observed": bool(asked.observed_cases),
        "zero_correction": asked.zero_correction or 0.0,
        **{name: getattr(asked, name) for name in as_asked},
        "baseline_clusters": len(table.clusters) if table else None,
        "baseline_rows": len(table.rows.cluster) if table else None,
        "source": table.origin.name if table else None,
        "sha256": table.origin.checksum if table else None,
    }


def prepare(
    baseline: Tabular | None, options: dict[str, Any]
) -> tuple[PowerOptions, Baseline | None, Assumptions]:
    """Check the options and read any baseline: all that comes before the simulation."""
    asked = PowerOptions.checked(options)
    check(asked, BaselineOptions.checked(options), has_file=baseline is not None)
    data = None if baseline is None else read_baseline(baseline, roles.COUNTS, **options)
    return asked, data, assumptions(asked, data)


@takes(*POWER)
def power(
    baseline: Tabular | None = None,
    *,
    progress: bool = False,
    power_only: bool = False,
    **options: Any,
) -> Power:
    """Simulate a planned trial's power, and find the cases, clusters or effect for a target.

    Give `relative_risk`, `cases` or `observed_cases`, and with no baseline `clusters`; each may be
    a list, and the one that `solve` names may be left out. The same seed gives the same numbers
    for any `workers`. docs/planning.md has the models.

    Parameters
    ----------
    baseline
        A file or a DataFrame of tests from before the trial, with one row per cluster, a
        cluster-period or a participant. With none, give `cv` or `icc`.
    progress
        Show progress bars on standard error.
    power_only
        Skip the bias and the power at the ends of the CV's interval, which take most of the time.

    References
    ----------
    Wang, Dufault, Small and Jewell (2023), Ann. Appl. Stat. 17(2), for the design.

    Examples
    --------
    >>> plan = power(clusters=24, cv=0.3, relative_risk=0.4, cases=400, replicates=100,
    ...              methods="score_exact", target_power=None)
    >>> bool(plan.to_frame()["power"][0] > 0.9)
    True
    """
    asked, data, assumed = prepare(baseline, options)
    unknown = asked.solve
    grid = points(asked, assumed)
    rows = [(point, method.name) for point in grid for method in assumed.methods]

    cells = asked.replicates * assumed.trial.design.chances.size
    # Roughly, and only to decide whether workers are worth starting.
    chunks = math.ceil(cells * (3 * len(grid) + len(rows)) / CHUNK_CELLS)
    with open_pool(asked.workers, None, chunks=chunks) as pool:
        study = Study(asked, assumed, pool, progress, power_only)
        table = study.table(row for row in rows if None not in row[0])
        answers = study.solve(rows, table)
        reached = [
            (point.at(unknown, found.value), name)
            for (point, name), found in answers.items()
            if found.value
        ]
        table = table or study.table(reached)
        without_effect = {
            (point.at("relative_risk", 1.0), name): tallies["no_effect"]
            for (point, name), tallies in table.items()
            if "no_effect" in tallies
        }
        for point, name in reached:
            # Type I error grows as clusters get few, so an answer in clusters is checked too.
            is_few = unknown == "clusters" and point.clusters < FEW_CLUSTERS
            if is_few and study.may_exceed_level(name):
                null = point.at("relative_risk", 1.0), name
                without_effect[null] = study.tally(null, asked.replicates)

    results = [_result(row, tallies, assumed.trial) for row, tallies in table.items()]
    solved = [_solved(row, found, unknown) for row, found in answers.items()]
    too_small = remarks.too_few_allocations(study)
    warnings = (
        *assumed.warnings,
        *remarks.build_up_warnings(study),
        *dict.fromkeys(too_small.values()),
        *remarks.type_1_warnings(without_effect, asked.level),
        *remarks.correction_warnings(study, results),
        *remarks.ceiling_warnings(answers, asked.target_power or 0),
    )
    exact = {method.name for method in assumed.methods if method.exact}
    unexplained = any(
        not found.value and found.tally.answered
        for (point, name), found in answers.items()
        if not (name in exact and point.clusters in too_small)
    )
    notes = (
        *remarks.notes(study, out_of_reach=unexplained),
        *failure_notes([{name: each["power"]} for (_, name), each in table.items()]),
        *assumed.notes,
    )
    settings = _settings(asked, assumed, data)
    return Power(results, solved, settings, notes, warnings, assumed.variation)
