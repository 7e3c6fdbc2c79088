"""Run notebooks and put their reports in a folder."""

import os
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from crtnd import options
from crtnd.errors import InputError
from crtnd.files import staged
from crtnd.reporting import html
from crtnd.reporting.notebooks import Notebook, bundled_notebooks, check_parameters, execute, find
from crtnd.reporting.pdf import to_pdf
from crtnd.text import quoted

FORMATS = ("html", "pdf")
# A notebook with this parameter writes files of its own, which belong with its report.
RESULTS_FOLDER = "results_dir"


def _entries(folder: Path, coming: Sequence[Notebook], formats: Sequence[str]) -> list[html.Entry]:
    """The reports that are in the folder, or are about to be."""
    paths, new = bundled_notebooks(), {notebook.name: notebook for notebook in coming}
    entries = []
    for name in dict.fromkeys([*paths, *new]):
        have = [
            f
            for f in FORMATS
            if (name in new and f in formats) or (folder / f"{name}.{f}").is_file()
        ]
        if have:
            notebook = new.get(name) or Notebook.read(paths[name])
            entries.append(
                html.Entry(name, notebook.title, notebook.settings.get("summary", ""), have)
            )
    return entries


def _may_write_index(folder: Path) -> bool:
    index = folder / "index.html"
    return not index.exists() or (index.is_file() and html.GENERATOR.encode() in index.read_bytes())


def build_reports(
    notebooks: Sequence[str] = (),
    out: str | os.PathLike[str] = "reports",
    *,
    formats: options.Names = FORMATS,
    parameters: Mapping[str, Any] | None = None,
    words: Sequence[tuple[str, str]] = (),
    site: bool = True,
) -> None:
    """Write the reports, with an index and navigation if `site`. If one fails, none is written.

    `parameters` are passed as they are, and `words` are names and values as typed after -p.
    """
    folder, formats, parameters = Path(out), options.names(formats), dict(parameters or {})
    if not formats or not set(formats) <= set(FORMATS):
        raise InputError(f"--format takes html, pdf or html,pdf; got {quoted(','.join(formats))}.")
    chosen = find(notebooks)
    check_parameters(chosen, parameters | dict(words))
    with staged(folder) as scratch:
        entries = _entries(folder, chosen, formats)
        site = site and _may_write_index(folder)
        for number, notebook in enumerate(chosen, 1):
            print(f"[{number}/{len(chosen)}] Running {notebook.name}", file=sys.stderr, flush=True)
            start = time.monotonic()
            executed = execute(notebook, {RESULTS_FOLDER: str(scratch)} | parameters, dict(words))
            content = html.body(executed, show_code=notebook.settings.get("show_code", False))
            entry = next(entry for entry in entries if entry.name == notebook.name)
            if "html" in formats:
                page = html.report_page(entry, content, entries if site else [])
                (scratch / f"{entry.name}.html").write_text(page, encoding="utf-8")
            if "pdf" in formats:
                (scratch / f"{entry.name}.pdf").write_bytes(to_pdf(entry.title, content))
            print(f"      done in {time.monotonic() - start:.0f} s", file=sys.stderr)
        if site:
            (scratch / "index.html").write_text(html.index_page(entries), encoding="utf-8")
        written = [str(folder / path.name) for path in sorted(scratch.iterdir())]
    print("Wrote", *written, sep="\n  ", file=sys.stderr)
