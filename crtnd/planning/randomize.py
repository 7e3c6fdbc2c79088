"""Randomization: list the allocations that are acceptable, and draw one."""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from crtnd.bundled import provenance_notes
from crtnd.core.batch import significance
from crtnd.core.linalg import Array, Integers, Mask
from crtnd.errors import refusal
from crtnd.findings import Finding, OptionName, Parts, warning
from crtnd.options import checks
from crtnd.options.declaration import takes
from crtnd.options.planning import RANDOMIZE, DrawOptions
from crtnd.planning import balance
from crtnd.planning.draw import Draw as Draw
from crtnd.planning.schedule import shared_among_strata, wedge_durations
from crtnd.reading import named_columns
from crtnd.reading.formats.opening import Tabular
from crtnd.reading.planning_table import Baseline, read_baseline
from crtnd.support.text import listing, named, percent, plural, quoted
from crtnd.variables import Variables, cluster_covariates, cluster_strata

USUALLY_KEPT = 0.1
# A pair in the same arm this rarely, or in different arms this rarely, gets a warning.
RARELY = 0.1
# With nothing to balance, a longer list than this is only a larger file, so it is sampled.
LONGEST_PLAIN_LIST = 400_000


def _check(asked: DrawOptions) -> None:
    if (asked.treated is None) == (not asked.steps):
        raise refusal(
            "design_unclear",
            *("Give either ", OptionName("treated", "N"), ", for parallel arms, or "),
            *(OptionName("steps", "N,N"), ", for a stepped wedge."),
        )
    if asked.keep is not None and not asked.balance:
        raise refusal(
            "keep_needs_balance",
            OptionName("keep"),
            " is the share of the allocations that have the best balance scores.",
            advice=("Name the columns to score with ", OptionName("balance"), ", or leave it out."),
        )


def _candidates(
    asked: DrawOptions, strata: Integers, rng: np.random.Generator
) -> tuple[Integers, bool]:
    """Return the allocations to choose from, and whether they are all that the design has."""
    design: balance.Candidates | balance.Rollouts
    if asked.steps:
        durations = wedge_durations(asked.steps, len(strata))
        roundings = rng.random(strata.max() + 1)
        design = balance.Rollouts(strata, shared_among_strata(durations, strata, roundings))
    else:
        treated = checks.whole(asked.treated, "The number of treated clusters", 1, len(strata) - 1)
        design = balance.Candidates(strata, treated)
    if design.enumerated and (asked.balance or asked.limit or design.size <= LONGEST_PLAIN_LIST):
        return design.enumerate(), True
    return design.sample(rng), False


def _variables(table: Baseline, asked: DrawOptions) -> tuple[Variables, Mask, Array]:
    """Return the named columns, which of them are scored, and the most that each may differ."""
    limited = [limit.column for limit in asked.limit]
    typed = named_columns.covariates(table, [*asked.balance, *limited], asked.categorical)
    variables = cluster_covariates(table, typed)
    spreads = np.ptp(variables.values, axis=0)
    if constant := [name for name, gap in zip(variables.names, spreads, strict=True) if not gap]:
        raise refusal(
            "nothing_to_balance",
            f"{named(dict.fromkeys(constant))} is the same in every cluster, so it can be neither "
            "balanced nor limited. Leave it out.",
        )
    most: list[float] = []
    for column, limit in zip(typed, [None] * len(asked.balance) + [*asked.limit], strict=True):
        for mean in cluster_covariates(table, [column]).values.mean(axis=0):
            if limit is None:
                most.append(math.inf)
            else:
                most.append(limit.most * abs(mean) / 100 if limit.is_percent else limit.most)
    return variables, np.isinf(most), np.array(most)


def _within_limits(candidates: Integers, variables: Variables, most: Array) -> Integers:
    limited = np.flatnonzero(np.isfinite(most))
    if not len(limited):
        return candidates
    within = balance.within_limits(candidates, variables.values[:, limited], most[limited])
    if not within.all(axis=1).any():
        shares = (
            f"{count:,} meet the limit on {quoted(variables.names[place])}"
            for place, count in zip(limited, within.sum(axis=0), strict=True)
        )
        raise refusal(
            "limits_not_met",
            f"None of {plural(len(candidates), 'allocation')} meets every limit: "
            f"{listing(shares)}. Widen the limit that the fewest meet.",
        )
    return np.asarray(candidates[within.all(axis=1)])


def _best(scores: Array, keep: float) -> tuple[Mask, float]:
    """Return which allocations are kept, and the highest score among them."""
    rank = max(math.ceil(keep * len(scores) - 1e-9), 1) - 1
    cutoff = float(np.partition(scores, rank)[rank])
    # The tolerance keeps mirror images together, whose scores differ only by rounding.
    return scores <= cutoff * (1 + 1e-9) + 1e-15, cutoff


def _loosening(asked: DrawOptions) -> Parts:
    """Advise how to keep more allocations."""
    if asked.balance:
        return "Raise ", OptionName("keep"), ", balance on fewer columns, or add clusters."
    if asked.limit:
        return "Widen or drop a limit, or add clusters."
    return "Use fewer strata, or add clusters." if asked.strata else "Add clusters."


def _pair_warnings(
    kept: Integers, names: Sequence[str], strata: Integers, asked: DrawOptions
) -> Iterator[Finding]:
    """Warn of pairs of clusters whose arms the constrained set nearly decides."""
    together = balance.together_shares(kept)
    matched = (strata[:, None] == strata) & (np.bincount(strata)[strata] == 2)
    kinds = {"always": together >= 1 - RARELY}
    if not asked.steps:
        kinds["never"] = together <= RARELY
    for how, flagged in kinds.items():
        pairs = np.argwhere(np.triu(flagged & ~matched, 1))
        shown = (
            f"{quoted(names[i])} with {quoted(names[j])} ({percent(together[i, j])})"
            for i, j in pairs
        )
        if len(pairs):
            yield warning(
                "pairs_constrained",
                f"In {plural(len(pairs), 'pair')}, the two clusters are "
                f"{'nearly' if how == 'always' else 'almost'} {how} in the same arm, so they are "
                f"not randomized independently: {listing(shown)}.",
                advice=_loosening(asked),
            )


def _warnings(
    kept: Integers, names: Sequence[str], strata: Integers, asked: DrawOptions, *, enumerated: bool
) -> Iterator[Finding]:
    """Warn of a set of allocations that is too small, too tight or uneven."""
    first = kept[0]
    in_last_group = np.sum(first == first.max())
    has_mirrors = np.ptp(first) == 1 and 2 * in_last_group == len(names)
    smallest = min((2 if has_mirrors else 1) / len(kept), 1)
    if smallest > significance(asked.level):
        yield warning(
            "too_few_allocations",
            f"The set of {plural(len(kept), 'allocation')} is too small to reach significance: no "
            f"exact p-value can be below {smallest:.3f}.",
            advice=_loosening(asked),
        )
    is_constrained = bool(asked.balance or asked.limit)
    if is_constrained:
        yield from _pair_warnings(kept, names, strata, asked)
    chances = kept.mean(axis=0) / max(len(asked.steps), 1)
    # A plain sample's chances differ by its own noise, which favours no cluster.
    noise = 1e-9 if enumerated or is_constrained else 5 / math.sqrt(len(kept))
    if np.ptp(chances) > noise:
        remedy = "Equal steps, in strata that they divide evenly," if asked.steps else "Equal arms"
        yield warning(
            "unequal_chances",
            f"The clusters' chances of treatment are unequal, from {percent(chances.min(), 1)} to "
            f"{percent(chances.max(), 1)}. Exact tests stay valid, but estimates can be biased. "
            f"{remedy} avoid this.",
        )


def _as_table(kept: Integers, clusters: Sequence[str], periods: int) -> pd.DataFrame:
    if not periods:
        return pd.DataFrame(kept, columns=clusters)
    starts = pd.DataFrame(periods + 1 - kept, columns=clusters)
    return starts if kept.all() else starts.astype("Int8").mask(starts > periods)


@takes(*RANDOMIZE)
def randomize(clusters: Tabular, *, seed: int, **options: Any) -> Draw:
    """Draw an allocation: freely, within strata, or among those that balance some columns.

    `treated` gives parallel arms, and `steps` a stepped wedge. Allocations that break a `limit`
    are dropped first. Of the rest, the share `keep` with the best scores on the `balance` columns
    is kept, with any ties. A column of words counts as one share for each category. Nothing is
    written until `Draw.save`.

    Parameters
    ----------
    clusters
        A file or a DataFrame, with one row per cluster.
    seed
        It decides the draw, so agree on it before anyone sees one.

    References
    ----------
    The R package cvcrand, whose `cvrall` has such a score and such limits.

    Examples
    --------
    >>> wards = pd.DataFrame({"cluster": list("ABCDEFGH"), "size": [1, 2, 3, 4, 5, 6, 7, 8]})
    >>> len(randomize(wards, treated=4, limit={"size": 1}, seed=1).allocations)
    36
    >>> sorted(randomize(wards, steps=[0, 4, 4], seed=1).to_frame()["start"])
    [2, 2, 2, 2, 3, 3, 3, 3]
    """
    asked = DrawOptions.checked(options | {"seed": checks.seed(seed)})
    _check(asked)
    table = read_baseline(clusters, (), **options)
    variables, scored, most = _variables(table, asked)
    strata = np.zeros(len(table.clusters), dtype=int)
    if asked.strata is not None:
        strata = cluster_strata(table, named_columns.strata(table, asked.strata))[1]

    rng = np.random.default_rng(asked.seed)
    candidates, enumerated = _candidates(asked, strata, rng)
    kept = acceptable = _within_limits(candidates, variables, most)
    keep = cutoff = None
    scores = kept_scores = np.empty(0)
    if asked.balance:
        keep = asked.keep or USUALLY_KEPT
        scores = balance.balance_scores(acceptable, variables.values[:, scored])
        best, cutoff = _best(scores, keep)
        kept, kept_scores = acceptable[best], scores[best]
    drawn = int(rng.integers(len(kept)))

    origin = table.origin
    record = {
        "settings": vars(asked) | {"limit": [*map(str, asked.limit)], "keep": keep},
        "data": {"source": origin.name, "sha256": origin.checksum},
        "versions": {name: version(name) for name in ("crtnd", "numpy")},
        "enumerated": enumerated,
        "scored": len(candidates),
        "within_limits": len(acceptable),
        "kept": len(kept),
        "cutoff": cutoff,
        "drawn": drawn + 1,
        "score": float(kept_scores[drawn]) if asked.balance else None,
    }
    of_list = _warnings(kept, table.clusters, strata, asked, enumerated=enumerated)
    notes = (*provenance_notes(origin.checksum, variables.names), *table.notes, *variables.notes)
    return Draw(
        _as_table(kept, table.clusters, len(asked.steps)),
        tuple(dict.fromkeys([*table.warnings, *variables.warnings, *of_list])),
        tuple(dict.fromkeys(notes)),
        record,
        scores,
    )
