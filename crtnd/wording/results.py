"""Results as text, for the terminal and for reports alike."""

from collections.abc import Mapping, Sequence

import pandas as pd

from crtnd.analysis.records import RELATIVE_RISK, Part, Result
from crtnd.core.methods import LABELS
from crtnd.options.plan import PlanRecord
from crtnd.text import MISSING, figures, fixed, level_text, p_clause, p_text, percent


def interval_text(result: Result, digits: int = 3) -> str:
    return f"{figures(result.ci_low, digits)} to {figures(result.ci_high, digits)}"


def efficacy_text(result: Result, interval: str = "", digits: int = 0) -> str:
    """One minus the relative risk, with its interval after the words `interval`."""
    estimate, low, high = (
        percent(1 - risk, digits) for risk in (result.estimate, result.ci_high, result.ci_low)
    )
    return f"{estimate} ({interval}{low} to {high})"


def headline(result: Result, level: float) -> str:
    return (
        f"By {result.method}, the relative risk is {figures(result.estimate)} "
        f"({level_text(level)} interval {interval_text(result)}; {p_clause(result.p_value)}), an "
        f"efficacy of {efficacy_text(result)}."
    )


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


def results_table(results: Sequence[Result], level: float, *, report: bool = False) -> pd.DataFrame:
    """Results on one scale. A report has labels for names, and typeset p-values."""

    def line(result: Result) -> dict[str, str]:
        is_risk = result.scale == RELATIVE_RISK
        cells = {
            "Method": LABELS[result.method] if report else result.method,
            "Relative risk" if is_risk else "Slope": figures(result.estimate),
            f"{level_text(level)} interval": interval_text(result),
        }
        if is_risk:
            cells |= {"Efficacy": efficacy_text(result), "SE (log)": fixed(result.std_error, 3)}
        design = f"{result.design}, sampled" if result.inference == "sampled" else result.design
        return cells | {"p": p_text(result.p_value), "Design": design}

    table = pd.DataFrame(map(line, results))
    return table.loc[:, (table != MISSING).any()]


def part_name(part: Part, labels: Mapping[str, str]) -> tuple[str, str]:
    """What kind of part it is, and which."""
    keys = part.keys
    if "exposure" in keys:
        return "Treated period", str(keys["exposure"])
    if "endpoint" in keys:
        return "Endpoint", labels.get(keys["endpoint"], keys["endpoint"])
    return "Subgroup", f"{labels.get(keys['column'], keys['column'])}: {keys['level']}"


def parts_table(
    parts: Sequence[Part],
    level: float,
    *,
    arms: Mapping[int, str] | None = None,
    labels: Mapping[str, str] | None = None,
    report: bool = False,
) -> pd.DataFrame:
    """One line for each part and method, with the compared positives/negatives by arm."""
    lines = []
    for part in parts:
        batch, counts = part.trial.batch, []
        for arm in (1, 0):
            cells = (batch.treated == arm) & (batch.compared if "exposure" in part.keys else True)
            counts.append(
                f"{batch.positives[cells].sum():,.0f}/{batch.negatives[cells].sum():,.0f}"
            )
        name = part_name(part, labels or {})[1]
        for result in part.results:
            p_value = p_text(result.p_value)
            answer = [figures(result.estimate), interval_text(result), p_value]
            lines.append([name, result.method, *counts, *answer])
        lines += [[name, method, *counts, MISSING, MISSING, MISSING] for method in part.skipped]
    if report:
        lines = [[name, LABELS[method], *rest] for name, method, *rest in lines]
    arms = arms or {1: "Treated", 0: "Control"}
    titles = [part_name(parts[0], {})[0], "Method", f"{arms[1]} (+/−)", f"{arms[0]} (+/−)"]
    titles += ["Relative risk", f"{level_text(level)} interval", "p"]
    table = pd.DataFrame(lines, columns=titles)
    return table.drop(columns="Method") if report and table["Method"].nunique() == 1 else table
