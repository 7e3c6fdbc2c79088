"""The pandoc that pypandoc ships, never whichever is on the path."""

import subprocess
from pathlib import Path

import pypandoc

from crtnd.errors import ReportError

TEMPLATES = Path(__file__).parent / "templates"


def pandoc(source: str, *arguments: str, cwd: Path | None = None) -> str:
    program = Path(pypandoc.__file__).parent / "files" / "pandoc"
    try:
        run = subprocess.run(
            [program, *arguments], input=source.encode(), capture_output=True, cwd=cwd
        )
    except OSError as error:
        problem = f"pandoc could not start ({error}). Reinstall pypandoc-binary."
        raise ReportError(problem, code="pandoc_failed") from None
    if run.returncode:
        cause = run.stderr.decode(errors="replace").strip()
        raise ReportError(f"pandoc failed: {cause}", code="pandoc_failed")
    # On Windows pandoc ends lines with CRLF, and writing that as text would double the breaks.
    return run.stdout.decode().replace("\r\n", "\n")
