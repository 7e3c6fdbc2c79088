"""Progress and warnings on standard error."""

import sys

from crtnd.findings import Finding


def say(line: str) -> None:
    """Print a line in one piece, since several threads write."""
    print(f"{line}\n", end="", file=sys.stderr, flush=True)


def warn(finding: Finding) -> None:
    """Print a warning about the making of a report, which is no part of the report itself."""
    say(f"Warning: {finding}")
