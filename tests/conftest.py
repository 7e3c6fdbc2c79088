"""What every test may use, and a quicker start."""

import gc
import os
from unittest.mock import patch

import pytest


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported lasts for the whole run, so the garbage collector need not look at it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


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
