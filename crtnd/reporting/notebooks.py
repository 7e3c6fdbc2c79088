"""Find notebooks, check their parameters, and run them."""

import ast
import contextlib
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from crtnd import bundled
from crtnd.errors import InputError, ReportError
from crtnd.text import did_you_mean, quoted

_WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True)
class Notebook:
    name: str
    node: nbformat.NotebookNode

    @classmethod
    def read(cls, path: Path) -> "Notebook":
        try:
            node = nbformat.read(path, as_version=4)
        except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
            raise InputError(f"{path} cannot be read as a notebook ({error}). Check it.") from None
        node.metadata["kernelspec"] = {
            "name": "python3",
            "language": "python",
            "display_name": "Python 3",
        }
        return cls(path.stem, node)

    @property
    def settings(self) -> dict[str, Any]:
        """The `crtnd` metadata: `summary`, `show_code` and `report_parameters`."""
        return self.node.metadata.get("crtnd", {})

    @property
    def title(self) -> str:
        prose = "\n".join(cell.source for cell in self.node.cells if cell.cell_type == "markdown")
        heading = re.search(r"^# (.+)", prose, re.MULTILINE)
        return heading[1] if heading else self.name

    @property
    def parameters(self) -> dict[str, bool]:
        """Each parameter, and whether its default is text."""
        cells = [c for c in self.node.cells if "parameters" in c.metadata.get("tags", [])]
        found = {}
        with contextlib.suppress(SyntaxError):
            for line in ast.parse(cells[0].source).body if cells else []:
                if isinstance(line, ast.AnnAssign | ast.Assign):
                    target = line.targets[0] if isinstance(line, ast.Assign) else line.target
                    found[ast.unparse(target)] = isinstance(getattr(line.value, "value", 0), str)
        return found

    def typed(self, name: str, value: str) -> Any:
        """A command-line value as Python. Text stays text, unless it is None or a list."""
        if self.parameters[name] and value != "None" and not value.startswith("["):
            return value
        with contextlib.suppress(ValueError, SyntaxError):
            parsed = _WORDS[value.lower()] if value.lower() in _WORDS else ast.literal_eval(value)
            # papermill would turn a tuple into a string.
            return list(parsed) if isinstance(parsed, tuple) else parsed
        return value


def bundled_notebooks() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled.NOTEBOOKS.glob("*.ipynb"))}


def find(names: Sequence[str]) -> list[Notebook]:
    """Notebooks by bundled name or by path; all the bundled ones by default."""
    known = bundled_notebooks()
    found: dict[str, Path] = {}
    for name in names or known:
        path = Path(name) if name.endswith(".ipynb") and os.path.isfile(name) else None
        path = path or known.get(name.removesuffix(".ipynb"))
        if path is None:
            raise InputError(
                f"There is no notebook {quoted(name)}.{did_you_mean(name, known)} Give a path, or "
                f"one of {', '.join(known)}."
            )
        if found.setdefault(path.stem, path) != path:
            raise InputError(f"Two notebooks are called {quoted(path.stem)}. Render them apart.")
    return [Notebook.read(path) for path in found.values()]


def check_parameters(notebooks: Sequence[Notebook], given: Mapping[str, Any]) -> None:
    """papermill runs a parameter's name as code, and only warns of an unknown one."""
    known = list(dict.fromkeys(name for notebook in notebooks for name in notebook.parameters))
    for name in given:
        if name not in known:
            raise InputError(
                f"{quoted(name)} is not a parameter.{did_you_mean(name, known)} "
                f"The parameters are: {', '.join(known) or 'none'}."
            )


class _ThisPython(AsyncKernelManager):
    """With no kernel directories, a user's own "python3" kernel cannot take this one's place."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        # Trial data pass to the kernel over a local port, and ipykernel warns if in the clear.
        if zmq.has("curve"):
            self.transport_encryption = "auto"


def execute(
    notebook: Notebook, values: Mapping[str, Any], words: Mapping[str, str]
) -> nbformat.NotebookNode:
    """Run it in the working directory, with those of the given parameters that it has."""
    parameters = dict(notebook.settings.get("report_parameters", {}))
    parameters |= {k: v for k, v in values.items() if k in notebook.parameters}
    parameters |= {k: notebook.typed(k, v) for k, v in words.items() if k in notebook.parameters}
    try:
        done = papermill.execute_notebook(
            nbformat.from_dict(notebook.node),
            None,
            parameters,
            progress_bar={"desc": notebook.name, "leave": False} if sys.stderr.isatty() else False,
            kernel_manager_class=_ThisPython,
            # An interrupted kernel would log a traceback about its own closed sockets.
            extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == InputError.__name__:
            raise InputError(f"{notebook.name}: {error.evalue}") from None
        raise ReportError(
            f"{notebook.name} failed in cell {error.cell_index + 1} with {error.ename}: "
            f"{error.evalue}. Check its parameters. Any earlier report is unchanged."
        ) from None
    except DeadKernelError:
        raise ReportError(f"{notebook.name}: Python stopped, perhaps for lack of memory.") from None
    # On Ctrl-C papermill returns the part that it has run, which must not become a report.
    if not all(cell.metadata.papermill.status == "completed" for cell in done.cells):
        raise KeyboardInterrupt
    for cell in done.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                print(output.text, end="", file=sys.stderr)
    return done
