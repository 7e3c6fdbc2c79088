"""The one result that leads, and the warnings that go before it."""

from crtnd.analysis.causes import clause
from crtnd.analysis.fitting import Fits
from crtnd.analysis.records import SLOPE
from crtnd.core import headline
from crtnd.core.methods import methods_for
from crtnd.errors import InputError
from crtnd.options.analysis import Settings
from crtnd.support.text import listing, quoted
from crtnd.trial import BASELINE

_IN_ADVANCE = "A real trial should name its method in advance, with --primary."


def check_primary(primary: str, fits: Fits) -> str:
    known = methods_for(wedge=fits.batch.is_wedge)
    asked = [name for name in fits.methods if not known[name].needs_dose]
    if primary in asked:
        return primary
    remedy = "Choose one of those."
    if primary in known and not known[primary].needs_dose:
        covariates = set(fits.covariates.names)
        if known[primary].uses_every_cell:
            covariates.discard(BASELINE)
        needs_covariates = known[primary].needs_covariates and not covariates
        remedy = "Give --covariates." if needs_covariates else "Add it to --methods."
    raise InputError(
        f"The primary method must be a relative risk that this analysis runs ({listing(asked, 30)}"
        f"); got {quoted(primary)}. {remedy}"
    )


def choose(fits: Fits, settings: Settings) -> tuple[str | None, str]:
    """The headline's method, and why. Nothing stands in for one that the user named."""
    if settings.primary is not None:
        return check_primary(settings.primary, fits), "It was named as the primary method."
    answered = [result.method for result in fits.results if result.scale != SLOPE]
    by_rule, because = headline.RULES[headline.rule(fits.batch)[0]]
    if by_rule in answered:
        return by_rule, f"It leads by crtnd's rule, because {clause(because)}. {_IN_ADVANCE}"
    if not answered:
        return (by_rule if by_rule in fits.methods else None), ""
    # In a wedge, `score` has far less power than the exact log-contrast.
    others = (
        ("log_contrast_exact", "score") if fits.batch.is_wedge else ("score", "log_contrast_exact")
    )
    stand_in = next(name for name in (*others, "score_exact", *answered) if name in answered)
    absent = "gave no answer" if by_rule in fits.methods else "was not among the methods asked for"
    return stand_in, f"It leads because crtnd's choice, {by_rule}, {absent}. {_IN_ADVANCE}"
