"""Results as text, for the terminal and for reports alike."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from crtnd.analysis.records import SLOPE, Part, Result
from crtnd.core.methods import LABELS
from crtnd.options.plan import PlanRecord
from crtnd.support.text import MISSING, figures, fixed, level_text, p_text, percent
from crtnd.wording.terms import SCALES, capital, terms


def pieces(result: Result) -> list[tuple[float, float]]:
    """The confidence set: an interval, or the two that a rejected range leaves."""
    if result.excluded_low is None or result.excluded_high is None:
        return [(result.ci_low, result.ci_high)]
    return [(result.ci_low, result.excluded_low), (result.excluded_high, result.ci_high)]


def _ranges(ranges: Sequence[tuple[float, float]], written: Callable[[float], str]) -> str:
    return " and ".join(f"{written(low)} to {written(high)}" for low, high in ranges)


def interval_text(result: Result, digits: int = 3) -> str:
    """Of a confidence set in two pieces, both."""
    return _ranges(pieces(result), lambda limit: figures(limit, digits))


def estimate_text(result: Result) -> str:
    return f"{figures(result.estimate)} ({interval_text(result)})"


def efficacy_text(result: Result, interval: str = "", digits: int = 0) -> str:
    """One minus the ratio, with its interval after the words `interval`."""

    def written(ratio: float) -> str:
        """Only a ratio of 0 is an efficacy of 100%."""
        words = percent(1 - ratio, digits)
        is_rounded_up = ratio > 0 and words == percent(1, digits)
        return f">{percent(1 - 10 ** -(2 + digits), digits)}" if is_rounded_up else words

    reflected = [(high, low) for low, high in reversed(pieces(result))]
    return f"{written(result.estimate)} ({interval}{_ranges(reflected, written)})"


def plan_sentence(plan: PlanRecord | None) -> str:
    if plan is None:
        return ""
    words = f"The analysis plan is {plan.source} (SHA-256 {plan.sha256})."
    if not plan.overrides:
        return f"{words} Nothing in it was overridden."
    changes = (f"{o.option} was {o.used} (planned: {o.planned})" for o in plan.overrides)
    return f"{words} This run overrode it: {'; '.join(changes)}."


def by_reason(skipped: Mapping[str, str]) -> list[tuple[str, list[str]]]:
    """Each reason, with the methods that were skipped for it."""
    methods: dict[str, list[str]] = {}
    for method, reason in skipped.items():
        methods.setdefault(reason, []).append(method)
    return list(methods.items())


def results_table(
    results: Sequence[Result], level: float | None, *, report: bool = False
) -> pd.DataFrame:
    """Results in full. A report has the methods' labels in place of their keys."""
    interval = "Interval" if level is None else f"{level_text(level)} interval"
    scales = {SCALES[result.scale] for result in results}
    estimate = capital(scales.pop()) if len(scales) == 1 else "Estimate"

    def line(result: Result) -> dict[str, str]:
        is_ratio = result.scale != SLOPE
        is_sampled = result.inference == "sampled"
        return {
            "Method": LABELS[result.method] if report else result.method,
            estimate: figures(result.estimate),
            interval: interval_text(result),
            "Efficacy": efficacy_text(result) if is_ratio else MISSING,
            "SE (log)": fixed(result.std_error, 3) if is_ratio else MISSING,
            "p": p_text(result.p_value),
            "Design": f"{result.design}, sampled" if is_sampled else result.design,
        }

    table = pd.DataFrame(map(line, results))
    return table.loc[:, (table != MISSING).any()]


def effect_cells(result: Result | None, ratio: str) -> dict[str, str]:
    """A result as the body of a report gives it."""
    cells = [MISSING] * 3
    if result is not None:
        cells = [estimate_text(result), efficacy_text(result), p_text(result.p_value)]
    return dict(zip([capital(ratio), "Efficacy", "p"], cells, strict=True))


def part_name(part: Part, labels: Mapping[str, str]) -> tuple[str, str]:
    """What kind of part it is, and which."""
    keys = part.keys
    if "exposure" in keys:
        return "Treated period", str(keys["exposure"])
    if "period" in keys:
        return "Period", keys["period"]
    if "endpoint" in keys:
        return "Endpoint", labels.get(keys["endpoint"], keys["endpoint"])
    return "Subgroup", f"{labels.get(keys['column'], keys['column'])}: {keys['level']}"


def _arm_counts(part: Part, arm: int) -> str:
    batch = part.trial.batch
    cells = (batch.treated == arm) & (batch.compared if "exposure" in part.keys else batch.observed)
    if not cells.any():
        return MISSING
    return terms(part.trial).counts(batch.positives[cells].sum(), batch.negatives[cells].sum())


def parts_table(
    parts: Sequence[Part],
    *,
    arms: Mapping[int, str] | None = None,
    labels: Mapping[str, str] | None = None,
    report: bool = False,
) -> pd.DataFrame:
    """One line for each part and method, with its counts by arm. One method alone is not named."""
    arms, ratio = arms or {1: "Treated", 0: "Control"}, terms(parts[0].trial).ratio
    is_one_method = len({method for part in parts for method in part.answers}) == 1
    lines = []
    for part in parts:
        name, counts = part_name(part, labels or {})[1], [_arm_counts(part, arm) for arm in (1, 0)]
        for method, result in part.answers.items():
            which = [] if is_one_method else [LABELS[method] if report else method]
            lines.append([name, *which, *counts, *effect_cells(result, ratio).values()])
    titles = [part_name(parts[0], {})[0], *([] if is_one_method else ["Method"]), arms[1], arms[0]]
    return pd.DataFrame(lines, columns=[*titles, *effect_cells(None, ratio)])
