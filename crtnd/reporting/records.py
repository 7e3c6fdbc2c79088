"""Read the data that a notebook recorded, with `crtnd.notebook.record` or scrapbook's `glue`."""

from typing import Any

import nbformat

_MEDIA_TYPE = "application/scrapbook.scrap."


def is_record(output: nbformat.NotebookNode) -> bool:
    """Tell whether an output is data for a program, which a report does not show."""
    return any(form.startswith(_MEDIA_TYPE) for form in output.get("data", {}))


def recorded(executed: nbformat.NotebookNode) -> dict[str, Any]:
    """Return the recorded data by name. A later record replaces an earlier one of its name."""
    found = {}
    for cell in executed.cells:
        for output in cell.get("outputs", []):
            for form, payload in output.get("data", {}).items():
                if form in (f"{_MEDIA_TYPE}json+json", f"{_MEDIA_TYPE}text+json"):
                    found[payload["name"]] = payload["data"]
    return found


def result_rows(executed: nbformat.NotebookNode) -> list[dict[str, Any]]:
    """Return the table named "results". Failing that, any single values make one row."""
    found = recorded(executed)
    rows = found.get("results")
    if isinstance(rows, list) and all(isinstance(row, dict) for row in rows):
        return rows
    row = {name: value for name, value in found.items() if not isinstance(value, list | dict)}
    return [row] if row else []
