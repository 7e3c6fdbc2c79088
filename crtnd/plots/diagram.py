"""The flow of clusters and participants from the file to the analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crtnd import diagnostics
from crtnd.analysis.results import Analysis
from crtnd.core.linalg import Mask
from crtnd.plots import manual
from crtnd.plots.style import ARMS, BLUE, GREY, INK, Plot, literal, new_plot, styled
from crtnd.support.text import amount, plural
from crtnd.trial import LeftOut, Trial
from crtnd.wording.over_time import sequences
from crtnd.wording.terms import capital, terms

_ARM_KEYS = {1: "treated", 0: "control"}
# In lines of text.
_GAP, _PADDING = 1.6, 0.5


def _people(trial: Trial, cells: Mask) -> Any:
    return terms(trial).people(trial.batch.positives[cells], trial.batch.negatives[cells])


def _size(trial: Trial, clusters: int, people: int, lost: Sequence[LeftOut] = ()) -> str:
    """With any that were `lost` added back."""
    clusters += sum(each.clusters for each in lost)
    counted = plural(int(people + sum(each.participants for each in lost)), terms(trial).person)
    return f"{plural(clusters, 'cluster')}, {counted}" if clusters else counted


def _reasons(trial: Trial, lost: Sequence[LeftOut], names: dict[str, str]) -> list[str]:
    """`names` are what to call the arms that need to be told apart."""
    lines = []
    for each in lost:
        arm = names.get(each.arm, f"arm: {each.arm}")
        reason = f"{capital(each.reason)} ({arm}):" if arm else f"{capital(each.reason)}:"
        lines += [literal(reason, 38), _size(trial, each.clusters, each.participants)]
    return lines


def _contents(trial: Trial, cells: Mask) -> list[str]:
    positives, negatives = trial.batch.positives[cells].sum(), trial.batch.negatives[cells].sum()
    units = plural(int(cells.sum()), "cluster-period" if trial.periods else "cluster")
    lines = [f"{units}, {_size(trial, 0, _people(trial, cells).sum())}"]
    if trial.is_rate:
        return [*lines, f"Person-time: {amount(negatives)}"]
    return [*lines, f"{positives:,.0f} positive, {negatives:,.0f} negative"]


def _column(analysis: Analysis, arm: int) -> list[list[str]]:
    """One parallel arm's three boxes."""
    trial, batch = analysis.trial, analysis.trial.batch
    cells = batch.observed & (batch.treated == arm)
    people = _people(trial, cells)
    lost = [each for each in trial.left_out if each.arm == _ARM_KEYS[arm]]
    low, median, high = map(amount, np.percentile(people, [0, 50, 100]))
    sizes = f"Per cluster: median {median}, from {low} to {high}"
    return [
        [literal(analysis.arm_labels[arm], 32), _size(trial, len(people), people.sum(), lost)],
        ["Left out", *(_reasons(trial, lost, {_ARM_KEYS[arm]: ""}) or ["None"])],
        ["Analysed", *_contents(trial, cells), sizes],
    ]


def _height(box: list[str]) -> float:
    return "\n".join(box).count("\n") + 1 + 2 * _PADDING


def _draw(axes: Any, box: list[str], x: float, top: float, height: float, colour: str) -> None:
    axes.fill_between([x - 0.23, x + 0.23], top, top + height, fc="white", ec=colour, lw=1.3)
    for number, line in enumerate("\n".join(box).split("\n")):
        weight = "bold" if number <= box[0].count("\n") else "normal"
        y = top + _PADDING + number + 0.5
        axes.text(x, y, line, ha="center", va="center", weight=weight, fontsize=9)


def _arrow(axes: Any, tail: tuple[float, float], head: tuple[float, float]) -> None:
    style = {"arrowstyle": "-|>", "color": INK, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", head, tail, arrowprops=style)


def _canvas(height: float, ax: Any) -> tuple[Plot, Any]:
    figure, axes = new_plot(0.19 * height + 0.1, ax=ax)
    axes.set(xlim=(-0.01, 1.01), ylim=(height + 0.1, -0.1))
    axes.set_axis_off()
    return figure, axes


def _by_arm(analysis: Analysis, whole: list[str], ax: Any) -> Plot:
    trial = analysis.trial
    others = [each for each in trial.left_out if each.arm not in _ARM_KEYS.values()]
    aside = ["In neither arm, so left out", *_reasons(trial, others, {})]
    rows = list(zip(_column(analysis, 1), _column(analysis, 0), strict=True))
    heights = [max(map(_height, row)) for row in rows]
    fork = _height(whole) + _GAP / 2
    if others:
        fork += _height(aside) + _GAP / 2

    figure, axes = _canvas(fork + sum(heights) + _GAP * len(rows), ax)
    _draw(axes, whole, 0.5, 0, _height(whole), INK)
    if others:
        top = _height(whole) + _GAP / 2
        _draw(axes, aside, 0.77, top, _height(aside), GREY)
        _arrow(axes, (0.5, top + _height(aside) / 2), (0.54, top + _height(aside) / 2))
    axes.plot([0.5, 0.5], [_height(whole), fork], [0.25, 0.75], [fork, fork], color=INK, lw=1)
    top = fork
    for row, height in zip(rows, heights, strict=True):
        for box, x, arm in zip(row, (0.25, 0.75), (1, 0), strict=True):
            _arrow(axes, (x, top), (x, top + _GAP))
            _draw(axes, box, x, top + _GAP, height, GREY if box[0] == "Left out" else ARMS[arm][1])
        top += _GAP + height
    return figure


def _steps(analysis: Analysis) -> list[tuple[list[str], list[str]]]:
    """What is set aside at each step, and what remains."""
    trial, observed = analysis.trial, analysis.trial.batch.observed
    names = {key: analysis.arm_labels[arm] for arm, key in _ARM_KEYS.items()}
    left_out = ["Left out", *(_reasons(trial, trial.left_out, names) or ["None"])]
    design = f"{plural(len(trial.clusters), 'cluster')} in {len(sequences(trial))} sequences"
    steps = [(left_out, ["Available for analysis", design, *_contents(trial, observed)])]
    if analysis.primary is not None and analysis.primary in analysis:
        used = diagnostics.cells_used(analysis, analysis.primary)
        unused = ["None"]
        if (observed & ~used).any():
            unused = ["Periods with one condition only:", _contents(trial, observed & ~used)[0]]
        remaining = ["In the primary analysis", *_contents(trial, used)]
        steps.append((["Not used by the primary method", *unused], remaining))
    return steps


def _in_one_stream(analysis: Analysis, whole: list[str], ax: Any) -> Plot:
    """Clusters that change arm belong to neither."""
    steps = _steps(analysis)
    height = _height(whole) + sum(_height(aside) + _height(kept) for aside, kept in steps)
    figure, axes = _canvas(height, ax)
    _draw(axes, whole, 0.25, 0, _height(whole), INK)
    top = _height(whole)
    for aside, kept in steps:
        middle, bottom = top + _height(aside) / 2, top + _height(aside)
        _arrow(axes, (0.25, top), (0.25, bottom))
        _arrow(axes, (0.25, middle), (0.52, middle))
        _draw(axes, aside, 0.75, top, _height(aside), GREY)
        _draw(axes, kept, 0.25, bottom, _height(kept), BLUE)
        top = bottom + _height(kept)
    return figure


@manual.documented(manual.PARTS)
@styled()
def flow(analysis: Analysis, *, ax: Any = None) -> Plot:
    """Clusters and participants: in the file, left out and why, and analysed."""
    trial = analysis.trial
    people = _people(trial, trial.batch.observed).sum()
    whole = ["In the file", _size(trial, len(trial.clusters), people, trial.left_out)]
    return (_in_one_stream if trial.periods else _by_arm)(analysis, whole, ax)
