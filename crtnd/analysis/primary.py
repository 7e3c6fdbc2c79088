"""The one result that leads, and the warnings that go before it."""

from collections.abc import Iterator

from crtnd.analysis.fitting import Fits
from crtnd.analysis.records import RELATIVE_RISK, Note
from crtnd.core import headline
from crtnd.core.methods import methods_for
from crtnd.errors import InputError
from crtnd.options.analysis import Settings
from crtnd.text import listing, quoted

# Below these, Normal intervals get a warning: as checks, and as the headline.
FEW_CLUSTERS, FEW_FOR_A_HEADLINE = 20, 40
_IN_ADVANCE = "A real trial should name its method in advance, with --primary."


def check_primary(primary: str, fits: Fits) -> str:
    known = methods_for(wedge=fits.batch.is_wedge)
    asked = [name for name in fits.methods if not known[name].needs_dose]
    if primary in asked:
        return primary
    remedy = "Choose one of those."
    if primary in known and not known[primary].needs_dose:
        needs_covariates = known[primary].needs_covariates and not fits.covariates.names
        remedy = "Give --covariates." if needs_covariates else "Add it to --methods."
    raise InputError(
        f"The primary method must be a relative risk that this analysis runs ({listing(asked, 30)}"
        f"); got {quoted(primary)}. {remedy}"
    )


def choose(fits: Fits, settings: Settings) -> tuple[str | None, str]:
    """The headline's method, and why. Nothing stands in for one that the user named."""
    if settings.primary is not None:
        return check_primary(settings.primary, fits), "It was named as the primary method."
    answered = [result.method for result in fits.results if result.scale == RELATIVE_RISK]
    by_rule, because = headline.RULES[headline.rule(fits.batch)[0]]
    if by_rule in answered:
        return by_rule, f"It leads by crtnd's rule, because {because}. {_IN_ADVANCE}"
    if not answered:
        return (by_rule if by_rule in fits.methods else None), ""
    stand_in = next(name for name in ("score", "log_contrast_exact", *answered) if name in answered)
    absent = "gave no answer" if by_rule in fits.methods else "was not among the methods asked for"
    return stand_in, f"It leads because crtnd's choice, {by_rule}, {absent}. {_IN_ADVANCE}"


def warnings(fits: Fits, settings: Settings, primary: str | None) -> Iterator[Note]:
    known, clusters = methods_for(wedge=fits.batch.is_wedge), fits.batch.n_clusters
    if primary in fits.skipped:
        words = f"There is no headline result, because {primary} could not be computed."
        yield Note(f"{words} {fits.skipped[primary]}", primary, "no_headline")
    for note in fits.notes:
        if note.kind == "caution" and note.method == primary:
            yield Note(f"For the headline method, {note}", primary, "headline")
    if settings.zero_correction and any(known[r.method].needs_log_contrast for r in fits.results):
        words = (
            f"A zero correction of {settings.zero_correction:g} was added to both counts of every "
            "observed cell, for the methods built on the log-contrast. With small counts that "
            "biases them, and their intervals can miss badly. Use score, which needs none."
        )
        yield Note(words, kind="zero_correction")
    normal = [result.method for result in fits.results if result.inference == "normal"]
    if normal and clusters < (FEW_FOR_A_HEADLINE if primary in normal else FEW_CLUSTERS):
        which = "The headline has one" if primary in normal else "Some of the checks have them"
        words = (
            f"With only {clusters} clusters, Normal intervals tend to be too narrow. {which}. "
            "Rely on the exact methods or the score test."
        )
        yield Note(words, kind="few_clusters")
    if fits.declared.listed and primary is not None and known[primary].exact is None:
        words = (
            f"The headline method, {primary}, ignores the list of allocations. To allow for the "
            "constraint, give what it balanced as --covariates, with --primary score_adjusted."
        )
        if not (known[primary].uses_covariates and fits.covariates.names):
            yield Note(words, primary, "design")
