"""What users' copies of the first notebooks call. New ones use `prose` and `manuscript`."""

from crtnd.analysis.primary import check_primary
from crtnd.analysis.results import Analysis
from crtnd.wording import prose
from crtnd.wording.manuscript import assumptions, methods_paragraph  # noqa: F401
from crtnd.wording.prose import *  # noqa: F403


def finding(analysis: Analysis, method: str, disease: str = "the disease") -> list[str]:
    """State the result and then the warnings, for which those notebooks have no other place."""
    warnings = [f"Warning: {words}" for words in analysis.warnings]
    return [*prose.headline(analysis, method, disease), *warnings]


def headline_method(analysis: Analysis, primary: str | None) -> str:
    if primary is None:
        return analysis.primary or "log_contrast_exact"
    return check_primary(primary, analysis.fits)
