"""Run notebooks under papermill, in kernels that another thread can stop."""

import logging
import os
import sys
import tempfile
import threading
from collections.abc import Mapping
from typing import IO, Any

import nbformat
import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError

from crtnd.errors import InputError, ReportError
from crtnd.reporting.notebooks import Notebook

# What papermill would log is raised below, in plainer words.
logging.getLogger("papermill").addHandler(logging.NullHandler())

_KERNEL_ARGUMENTS = (
    # An interrupted kernel would log a traceback about its own closed sockets.
    "--IPKernelApp.log_level=CRITICAL",
    # ipykernel's own watch misses a parent that is killed while the kernel starts.
    "--IPKernelApp.exec_lines=__import__('crtnd.support.processes').processes.end_with({parent})",
    # The working folder comes last, so its modules can be imported but replace no package.
    "--IPKernelApp.ignore_cwd=True",
    "--IPKernelApp.exec_lines=__import__('sys').path.append('')",
)


class _ThisPython(AsyncKernelManager):
    """With no kernel directories, a user's own "python3" kernel cannot take this one's place."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        # Trial data pass to the kernel over a local port, and ipykernel warns if in the clear.
        if zmq.has("curve"):
            self.transport_encryption = "auto"

    def format_kernel_cmd(self, extra_arguments: list[str] | None = None) -> list[str]:
        # -P keeps the working folder from the front of the import path.
        python = [sys.executable, "-P", "-m", "ipykernel"]
        return [*python, "-f", os.path.realpath(self.connection_file), *(extra_arguments or [])]


class Kernels:
    """The kernels of one build."""

    def __init__(self, environment: Mapping[str, str], *, progress: bool) -> None:
        self.stopped = threading.Event()
        # Looking up an older ipykernel prints a warning from its debugger, which no report uses.
        os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")
        self._environment = {**os.environ, **environment}
        self._progress = progress
        self._started: list[AsyncKernelManager] = []

    def stop(self) -> None:
        """Kill those that are running, with their workers, and any that start later."""
        self.stopped.set()
        for manager in self._started:
            if manager.provisioner is not None:
                run_sync(manager.provisioner.kill)()

    def _manager_class(self, log: IO[bytes]) -> type[AsyncKernelManager]:
        kernels = self

        class Manager(_ThisPython):
            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                await super().start_kernel(**options, env=kernels._environment, stderr=log)
                kernels._started.append(self)
                if kernels.stopped.is_set() and self.provisioner is not None:
                    await self.provisioner.kill()

        return Manager

    def execute(self, notebook: Notebook, parameters: dict[str, Any]) -> nbformat.NotebookNode:
        """Run it in the working folder. What it writes to standard error is passed on."""
        bar = {"desc": notebook.name, "leave": False} if self._progress else False
        with tempfile.TemporaryFile() as log:
            try:
                done = papermill.execute_notebook(
                    nbformat.from_dict(notebook.node),
                    None,
                    parameters,
                    progress_bar=bar,
                    kernel_manager_class=self._manager_class(log),
                    extra_arguments=[each.format(parent=os.getpid()) for each in _KERNEL_ARGUMENTS],
                )
            except (papermill.PapermillExecutionError, RuntimeError, OSError) as error:
                raise _explained(notebook, error, _read(log)) from None
            print(_read(log), end="", file=sys.stderr)
        # After sys.exit papermill returns the part that it has run, which must not be a report.
        if not all(cell.metadata.papermill.status == "completed" for cell in done.cells):
            raise ReportError(f"{notebook.name} exited before its end. Remove its call of exit.")
        for cell in done.cells:
            for output in cell.get("outputs", []):
                if output.get("name") == "stderr":
                    print(output.text, end="", file=sys.stderr)
        return done


def _read(log: IO[bytes]) -> str:
    log.seek(0)
    return log.read().decode(errors="replace")


def _cell_number(notebook: Notebook, error: papermill.PapermillExecutionError) -> int:
    """In the user's notebook, which lacks the cell of parameters that papermill may insert."""
    index = error.cell_index
    moved_down = index > 0 and notebook.node.cells[index - 1].source == error.source
    return index if moved_down else index + 1


def _explained(notebook: Notebook, error: Exception, log: str) -> InputError | ReportError:
    name = notebook.name
    if isinstance(error, papermill.PapermillExecutionError):
        if error.ename == InputError.__name__:
            return InputError(f"{name}: {error.evalue}")
        return ReportError(
            f"{name} failed in cell {_cell_number(notebook, error)} with {error.ename}: "
            f"{error.evalue}. Check its parameters. Any earlier report is unchanged."
        )
    if isinstance(error, DeadKernelError):
        return ReportError(f"{name}: Python stopped, perhaps for lack of memory.")
    cause = log.strip().splitlines()[-1] if log.strip() else error
    return ReportError(
        f"{name}: the Python kernel did not start ({cause}). Mend that, or reinstall the kernel "
        "with `pip install --force-reinstall ipykernel`. Any earlier report is unchanged."
    )
