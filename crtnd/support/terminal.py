"""Progress and warnings on standard error."""

import sys

from crtnd.findings import Finding


def say(line: str) -> None:
    """Print a line in one piece, since several threads write."""
    print(f"{line}\n", end="", file=sys.stderr, flush=True)


def warn(finding: Finding) -> None:
    """Print a warning about the run itself, which is no part of its results."""
    say(f"Warning: {finding}")
