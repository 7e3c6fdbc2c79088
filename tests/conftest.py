"""How the tests are run, and a stand-in for a kernel."""

import gc
import os
from unittest.mock import patch

import matplotlib
import pytest

from crtnd.support.processes import collect_garbage_rarely

# On a desktop, the manual's plots would otherwise each open a window.
matplotlib.use("agg")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported lasts for the whole run, so the garbage collector need not look at it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        collect_garbage_rarely()
        gc.enable()


def pytest_collection_modifyitems(items):
    """Files that start kernels or processes go first, so that no core idles at the end."""
    for item in items:
        if os.name == "nt" and item.get_closest_marker("posix"):
            item.add_marker(pytest.mark.skip(reason="needs a POSIX system"))
    long = {item.path for item in items if item.get_closest_marker("process")}
    items.sort(key=lambda item: item.path not in long and item.path.suffix != ".ipynb")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Only a test marked `process` gets workers by default: the other cores are busy anyway."""
    if item.get_closest_marker("process"):
        return (yield)
    with patch.dict(os.environ, LOKY_MAX_CPU_COUNT="1"):
        return (yield)


@pytest.fixture
def no_kernel(monkeypatch):
    """papermill runs its notebooks in this process, which saves a kernel's start.

    For tests of what a notebook shows. A notebook's printed text is not kept.
    """
    from lessons.running import InProcess
    from papermill.engines import papermill_engines

    from crtnd.reporting.kernels import Kernels

    execute = Kernels.execute

    def with_its_environment(kernels, *arguments):
        with patch.dict(os.environ, kernels._environment):
            return execute(kernels, *arguments)

    monkeypatch.setitem(papermill_engines._engines, None, InProcess)
    monkeypatch.setattr(Kernels, "execute", with_its_environment)
