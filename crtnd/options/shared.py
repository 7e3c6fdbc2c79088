"""Options that several commands have."""

import re
from functools import partial
from typing import Any

from crtnd.errors import refusal
from crtnd.findings import OptionName
from crtnd.options import checks
from crtnd.options.declaration import Kind, option
from crtnd.support.text import join_list, quoted

# The headings of --help that several commands have.
COMMON, SIMULATION, OUTPUT = "common options", "the simulation", "output"
RANDOMIZED = "how the trial was randomized"
# Monte Carlo error is below 0.0002 by then, so more is a slip that would run for days.
MOST_REPLICATES = 10_000_000


def names(group: str, help: str, **keywords: Any) -> Any:
    return option(group, help, "A,B", checks.name_tuple, Kind.NAMES, default=(), **keywords)


def covariates(group: str) -> Any:
    return names(group, "cluster-level columns to adjust for")


def categorical(group: str) -> Any:
    return names(group, "columns whose numbers are category codes")


def methods(group: str) -> Any:
    help = "the methods to run, in place of the usual ones"
    return option(group, help, "A,B", checks.keys, Kind.NAMES, default=())


def level(group: str) -> Any:
    return option(group, "the confidence level", "P", checks.level, default=0.95)


def strata(group: str) -> Any:
    def joined(value: checks.Names) -> str | None:
        return checks.text(value if isinstance(value, str) else join_list(checks.names(value)))

    help = "the columns whose combination gives the strata or matched pairs"
    return option(group, help, "A,B", joined, Kind.NAMES)


def allocations(group: str) -> Any:
    help = (
        "the constrained set of allocations: a row for each allocation and a column for each "
        "cluster, holding its arm or its first treated period"
    )
    return option(group, help, "FILE", checks.table, Kind.FILE)


def washout(group: str) -> Any:
    check = partial(checks.whole, what="The washout, in periods,", least=0)
    help = (
        "leave out the first K periods after each change of arm, or in a parallel trial the "
        "first K periods of follow-up"
    )
    return option(group, help, "K", check, default=0)


def _window(value: object) -> str | None:
    window = "".join(str(value).split()).replace("–", "-")
    match = re.fullmatch(r"([1-9][0-9]{0,5})(?:\+|-([1-9][0-9]{0,5}))?", window)
    if window and not (match and int(match[1]) <= int(match[2] or match[1])):
        raise refusal(
            "bad_exposure_time",
            OptionName("exposure_time"),
            " takes 3+ for the effect from the third treated period on, 1-4 for the average over "
            f"the first four, or 4 for the fourth alone; got {quoted(value)}.",
        )
    return window or None


def exposure_time(group: str) -> Any:
    help = (
        "estimate the effect from the third treated period on (3+), its average over the first "
        "four (1-4), or its value in the fourth (4)"
    )
    return option(group, help, "K+", _window)


def seed(group: str) -> Any:
    return option(group, "the random seed", "N", checks.seed, default=0)


def relative_risk(group: str, **keywords: Any) -> Any:
    help = "true relative risks"
    return option(group, help, "A,B", checks.relative_risks, Kind.NAMES, **keywords)


def replicates(group: str, default: int) -> Any:
    check = partial(checks.whole, what="The number of replicates", most=MOST_REPLICATES)
    help = f"simulated trials for each row, at most {MOST_REPLICATES:,}"
    return option(group, help, "N", check, default=default)


def accuracy(group: str, what: str) -> Any:
    """Declare the diagnostic test's "sensitivity" or "specificity"."""
    check = partial(checks.number, what=f"The {what}", high=1, ends="(]")
    return option(group, f"the diagnostic test's {what}", "P", check, default=1.0)


def check_accuracy(sensitivity: float, specificity: float) -> None:
    """Refuse a diagnostic test that is no better than chance."""
    if round(sensitivity + specificity, 12) <= 1:
        raise refusal(
            "uninformative_test",
            f"A sensitivity of {sensitivity:g} and a specificity of {specificity:g} add up to 1 or "
            "less, so a positive result would be no likelier with the disease than without it. "
            "Give the shares of correct results: for 5% false positives, the specificity is 0.95.",
        )


def workers(group: str) -> Any:
    check = partial(checks.whole, what="The number of workers")
    return option(group, "the number of processes (default: one for each core)", "N", check)
