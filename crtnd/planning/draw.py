"""An allocation that was drawn, and its files."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crtnd.core.linalg import Array
from crtnd.errors import refusal
from crtnd.findings import Remedy
from crtnd.options.declaration import takes
from crtnd.support.display import Block, Summary
from crtnd.support.files import staged
from crtnd.support.text import listing, spreadsheet_safe
from crtnd.wording import planning as wording


def _csv(table: pd.DataFrame, encoding: str) -> bytes:
    return table.to_csv(index=False, lineterminator="\n").encode(encoding)


def _list_as_csv(allocations: pd.DataFrame, encoding: str) -> bytes:
    """Write the allocations. Single digits are laid out as bytes, as `to_csv` takes a minute."""
    allocations = allocations.rename(columns=spreadsheet_safe)
    entries = allocations.to_numpy()
    if entries.dtype.kind != "i" or entries.max() > 9:
        return _csv(allocations, encoding)
    characters = np.full((len(entries), 2 * entries.shape[1]), ord(","), dtype=np.uint8)
    characters[:, ::2] = entries + ord("0")
    characters[:, -1] = ord("\n")
    return _csv(allocations.head(0), encoding) + characters.tobytes()


@dataclass(frozen=True, eq=False, repr=False)
class Draw(Summary):
    """What `randomize` returns.

    Attributes
    ----------
    allocations
        The constrained set, which `analyze` and `power` take. It has a column for each cluster. An
        entry is 1 for treated, or in a stepped wedge the first treated period, from 1, and missing
        for never.
    scores
        The balance score of every allocation within the limits, kept or not. It is empty if no
        column was balanced.
    """

    allocations: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _record: dict[str, Any]
    scores: Array

    def to_frame(self) -> pd.DataFrame:
        """The assignment that was drawn: `cluster`, and `treated` or a stepped wedge's `start`."""
        drawn = self.allocations.iloc[self._record["drawn"] - 1]
        name = "start" if self._record["settings"].get("steps") else "treated"
        entries = drawn.astype("Int64" if drawn.hasnans else int)
        return entries.rename_axis("cluster").reset_index(name=name)

    @takes()
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write allocations.csv, assignment.csv and randomization.json: all of them, or none.

        Parameters
        ----------
        folder
            It is made if it is not there.
        overwrite
            Replace an earlier draw, which is otherwise an error.
        """
        # With a byte-order mark, Excel shows accented names rightly.
        encoding = "utf-8" if "".join(self.allocations.columns).isascii() else "utf-8-sig"
        assignment = self.to_frame()
        assignment["cluster"] = assignment["cluster"].map(spreadsheet_safe)
        contents = {
            "allocations.csv": _list_as_csv(self.allocations, encoding),
            "assignment.csv": _csv(assignment, encoding),
            "randomization.json": json.dumps(self.to_dict(), indent=2).encode() + b"\n",
        }

        def keep_earlier_draw(_: Path) -> tuple[list[str], list[str]]:
            earlier = [name for name in contents if (Path(folder) / name).exists()]
            if earlier and not overwrite:
                problem = f"{folder} already holds a draw ({listing(earlier)})."
                advice = "Choose another folder, or replace it with ", Remedy(overwrite=True), "."
                raise refusal("draw_exists", problem, advice=advice)
            return [], []

        with staged(Path(folder), keep_earlier_draw) as scratch:
            for name, content in contents.items():
                (scratch / name).write_bytes(content)

    def _content(self) -> dict[str, Any]:
        assignment = self.to_frame().to_dict("records")
        remarks = {"warnings": self.warnings, "notes": self.notes}
        return {**self._record, "assignment": assignment, **remarks}

    def _blocks(self) -> list[Block]:
        record = self._content()
        return [wording.how_drawn(record), *wording.assignment(record), list(self.notes)]
