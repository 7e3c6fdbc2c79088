"""The flow of clusters and participants from the file to the analysis."""

from collections.abc import Sequence
from typing import Any

from crtnd.analysis.results import Analysis
from crtnd.plots.style import ARMS, GREY, INK, Plot, literal, new_plot, styled
from crtnd.text import plural
from crtnd.trial import LeftOut

_ARM_KEYS = {1: "treated", 0: "control"}
# In lines of text.
_GAP, _PADDING = 1.6, 0.5


def _size(clusters: int, participants: int) -> str:
    if not clusters:
        return plural(participants, "participant")
    return f"{plural(clusters, 'cluster')}, {plural(participants, 'participant')}"


def _totals(lost: Sequence[LeftOut], clusters: int, participants: int) -> tuple[int, int]:
    return (
        clusters + sum(each.clusters for each in lost),
        participants + sum(each.participants for each in lost),
    )


def _reasons(lost: Sequence[LeftOut]) -> list[str]:
    lines = []
    for each in lost:
        arm = "" if each.arm in _ARM_KEYS.values() else f" (arm: {each.arm})"
        reason = f"{each.reason[:1].upper()}{each.reason[1:]}{arm}:"
        lines += [*literal(reason, 38).split("\n"), _size(each.clusters, each.participants)]
    return lines


def _column(analysis: Analysis, arm: int) -> list[list[str]]:
    """One arm's three boxes. A wedge's clusters are in both arms, so it counts participants."""
    trial, batch = analysis.trial, analysis.trial.batch
    cells = batch.observed & (batch.treated == arm)
    positives, negatives = int(batch.positives[cells].sum()), int(batch.negatives[cells].sum())
    lost = [each for each in trial.left_out if each.arm == _ARM_KEYS[arm]]
    clusters, participants = _totals(lost, int(cells.sum()), positives + negatives)
    analysed = plural(int(cells.sum()), "cluster-period" if trial.periods else "cluster")
    return [
        [
            literal(analysis.arm_labels[arm], 32),
            _size(0 if trial.periods else clusters, participants),
        ],
        ["Left out", *(_reasons(lost) or ["None"])],
        [
            "Analysed",
            f"{analysed}, {plural(positives + negatives, 'participant')}",
            f"{positives:,} positive, {negatives:,} negative",
        ],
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


@styled()
def flow(analysis: Analysis) -> Plot:
    """Clusters and participants by arm: in the file, left out and why, and analysed."""
    trial = analysis.trial
    tests = int(trial.batch.positives.sum() + trial.batch.negatives.sum())
    whole = ["In the file", _size(*_totals(trial.left_out, len(trial.clusters), tests))]
    others = [each for each in trial.left_out if each.arm not in _ARM_KEYS.values()]
    aside = ["In neither arm, so left out", *_reasons(others)]
    rows = list(zip(_column(analysis, 1), _column(analysis, 0), strict=True))
    heights = [max(map(_height, row)) for row in rows]
    fork = _height(whole) + _GAP / 2 + (_height(aside) + _GAP / 2 if others else 0)
    bottom = fork + sum(heights) + _GAP * len(rows)

    figure, axes = new_plot(0.19 * bottom + 0.1)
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
    axes.set(xlim=(-0.01, 1.01), ylim=(bottom + 0.1, -0.1))
    axes.set_axis_off()
    return figure
