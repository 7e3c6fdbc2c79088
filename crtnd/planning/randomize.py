"""Covariate-constrained randomization: keep the best-balanced allocations, and draw one."""

import csv
import io
import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crtnd import options
from crtnd.bundled import provenance_notes
from crtnd.core.batch import significance
from crtnd.core.linalg import Array, Integers
from crtnd.display import Summary
from crtnd.errors import InputError
from crtnd.files import staged
from crtnd.planning.balance import Candidates, balance_scores, together_shares
from crtnd.planning.baseline import read_baseline
from crtnd.reading import named as named_columns
from crtnd.reading.opening import Tabular
from crtnd.reading.roles import Choices
from crtnd.reading.selection import Where
from crtnd.text import big, figures, listing, named, percent, plural, quoted, spreadsheet_safe
from crtnd.variables import cluster_covariates, cluster_strata

# A pair in the same arm this rarely, or in different arms this rarely, gets a warning.
RARELY = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class Draw(Summary):
    """What `randomize` returns. `allocations` is the kept set, one column a cluster.

    `scores` has the balance score of every allocation that was scored, kept or not.
    """

    allocations: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _record: dict[str, Any]
    scores: Array

    def to_frame(self) -> pd.DataFrame:
        """The assignment that was drawn: `cluster` and `treated`."""
        drawn = self.allocations.iloc[self._record["drawn"] - 1]
        return pd.DataFrame({"cluster": drawn.index, "treated": drawn.to_numpy(dtype=int)})

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write allocations.csv, assignment.csv and randomization.json."""
        # With a byte-order mark, Excel shows accented names rightly.
        encoding = "utf-8" if "".join(self.allocations.columns).isascii() else "utf-8-sig"
        assignment = self.to_frame()
        assignment["cluster"] = assignment["cluster"].map(spreadsheet_safe)
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(assignment["cluster"])
        body = np.full((*self.allocations.shape, 2), ord(","), dtype=np.uint8)
        body[..., 0], body[:, -1, 1] = self.allocations.to_numpy() + ord("0"), ord("\n")
        contents = {
            "allocations.csv": header.getvalue().encode(encoding) + body.tobytes(),
            "assignment.csv": assignment.to_csv(index=False, lineterminator="\n").encode(encoding),
            "randomization.json": json.dumps(self.to_dict(), indent=2).encode() + b"\n",
        }
        earlier = [name for name in contents if (Path(folder) / name).exists()]
        if earlier and not overwrite:
            raise InputError(
                f"{folder} already holds a draw ({listing(earlier)}). Choose another folder, or "
                "give --overwrite to replace it."
            )
        with staged(Path(folder)) as scratch:
            for name, content in contents.items():
                (scratch / name).write_bytes(content)

    def _content(self) -> dict[str, Any]:
        assignment = self.to_frame().to_dict("records")
        remarks = {"warnings": self.warnings, "notes": self.notes}
        return {**self._record, "assignment": assignment, **remarks}

    def _blocks(self) -> list[str | pd.DataFrame | list[str]]:
        record, arms = self._record, self.to_frame().groupby("treated")["cluster"]
        scope = "all" if record["enumerated"] else "a random sample of"
        return [
            f"Scored {scope} {plural(record['scored'], 'allocation')} for balance on "
            f"{listing(record['settings']['balance'])}, and kept the best {big(record['kept'])} "
            f"(scores up to {figures(record['cutoff'])}). Seed {record['settings']['seed']} drew "
            f"number {record['drawn']:,}, which scores {figures(record['score'])}.",
            f"Treated: {', '.join(arms.get_group(1))}",
            f"Control: {', '.join(arms.get_group(0))}",
            list(self.notes),
        ]


def _warnings(kept: Integers, names: Sequence[str], strata: Integers, level: float) -> list[str]:
    warnings = []
    smallest = (2 if 2 * kept[0].sum() == len(names) else 1) / len(kept)
    if smallest > significance(level):
        warnings.append(
            f"The kept set of {len(kept)} is too small to reach significance: no exact p-value "
            f"can be below {smallest:.3f}. Raise --keep, or add clusters."
        )
    together = together_shares(kept)
    matched = (strata[:, None] == strata) & (np.bincount(strata)[strata] == 2)
    for how, flagged in (("always", together >= 1 - RARELY), ("never", together <= RARELY)):
        pairs = np.argwhere(np.triu(flagged & ~matched, 1))
        if len(pairs):
            shown = [
                f"{quoted(names[i])} with {quoted(names[j])} ({percent(together[i, j])})"
                for i, j in pairs[:12]
            ]
            more = " and more" if len(pairs) > len(shown) else ""
            warnings.append(
                f"Nearly {how} together in the same arm ({plural(len(pairs), 'pair')}): "
                f"{', '.join(shown)}{more}. Raise --keep, or balance on fewer covariates."
            )
    chances = kept.mean(axis=0)
    if np.ptp(chances) > 1e-9:
        warnings.append(
            f"The clusters' chances of treatment are unequal, from {percent(chances.min(), 1)} to "
            f"{percent(chances.max(), 1)}. Exact tests stay valid, but estimates can be biased. "
            "Equal arms avoid this."
        )
    return warnings


def randomize(
    clusters: Tabular,
    *,
    treated: int,
    balance: options.Names,
    seed: int,
    keep: float = 0.1,
    strata: str | None = None,
    categorical: options.Names = None,
    level: float = 0.95,
    columns: Choices = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    where: Where = None,
) -> Draw:
    """Draw an allocation from the share `keep` that best balances the `balance` columns.

    A column of words is balanced as one share for each category, so it weighs once for each of
    them, where a column of numbers weighs once.

    Allocations that tie at the cut-off are all kept. Nothing is written until `Draw.save`.
    """
    seed, level = options.seed(seed), options.level(level)
    keep = options.number(keep, "The share to keep", 0, 1, ends="(]")
    if not options.names(balance):
        raise InputError("Name at least one column to balance, as in --balance population.")
    table = read_baseline(
        clusters, (), columns=columns, sheet=sheet, encoding=encoding, decimal=decimal, where=where
    )
    treated = options.whole(treated, "The number of treated clusters", 1, len(table.clusters) - 1)
    typed = named_columns.covariates(table, options.names(balance), options.names(categorical))
    variables = cluster_covariates(table, typed)
    spreads = np.ptp(variables.values, axis=0)
    if constant := [name for name, gap in zip(variables.names, spreads, strict=True) if not gap]:
        raise InputError(
            f"{named(constant)} is the same in every cluster. Leave it out of --balance."
        )
    codes = (
        np.zeros(len(table.clusters), dtype=int)
        if strata is None
        else cluster_strata(table, named_columns.strata(table, strata))[1]
    )

    rng, candidates = np.random.default_rng(seed), Candidates(codes, treated)
    scored = candidates.enumerate() if candidates.enumerated else candidates.sample(rng)
    scores = balance_scores(scored, variables.values)
    rank = max(math.ceil(keep * len(scores) - 1e-9), 1) - 1
    cutoff = float(np.partition(scores, rank)[rank])
    # The tolerance keeps mirror images together, whose scores differ only by rounding.
    best = scores <= cutoff * (1 + 1e-9) + 1e-15
    kept = scored[best]
    drawn = int(rng.integers(len(kept)))
    origin = table.origin
    record = {
        "settings": {
            "seed": seed,
            "treated": treated,
            "balance": options.names(balance),
            "categorical": options.names(categorical),
            "keep": keep,
            "strata": strata,
            "level": level,
        },
        "data": {"source": origin.name, "sha256": origin.checksum},
        "versions": {name: version(name) for name in ("crtnd", "numpy")},
        "enumerated": candidates.enumerated,
        "scored": len(scored),
        "kept": len(kept),
        "cutoff": cutoff,
        "drawn": drawn + 1,
        "score": float(scores[best][drawn]),
    }
    return Draw(
        pd.DataFrame(kept, columns=table.clusters),
        (*table.warnings, *variables.warnings, *_warnings(kept, table.clusters, codes, level)),
        (*provenance_notes(origin.checksum, variables.names), *table.notes, *variables.notes),
        record,
        scores,
    )
