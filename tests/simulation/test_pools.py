"""Wherever the chunks run, the numbers are the same. Dask runs on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from helpers import CRTND, run, started

import crtnd

LONG_RUN = ["simulate", "parallel", "--replicates", "100000", "--json"]


def wait_for_progress(process):
    """Until the progress bar has moved."""
    seen = b""
    while seen.count(b"data sets") < 2:
        more = process.stderr.read1()
        assert more, seen
        seen += more


@pytest.mark.parametrize("study", ["parallel", "stepped-wedge"])
def test_workers_do_not_change_the_numbers(study):
    size = 2500 if study == "parallel" else 250
    one, three, reseeded = (
        crtnd.simulate(study, relative_risk=0.6, replicates=size, workers=n, seed=seed).to_dict()
        for n, seed in ((1, 5), (3, 5), (1, 6))
    )
    assert one["results"] == three["results"] != reseeded["results"]


def test_ctrl_c_stops_every_process_without_a_traceback():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with started(*CRTND, *LONG_RUN, "--workers", "2", **pipes) as process:
        wait_for_progress(process)
        os.killpg(process.pid, signal.SIGINT)
        # The pipes close only when the workers have gone too.
        output, errors = process.communicate(timeout=120)
    assert (process.returncode, output) == (130, b"")
    assert errors.endswith(b"crtnd: stopped.\n")
    assert b"Traceback" not in errors


def test_dask_gives_the_local_numbers_though_a_worker_dies(tmp_path):
    distributed = pytest.importorskip("distributed")
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", file]
    with ExitStack() as stack:

        def launch(*arguments):
            return stack.enter_context(
                started(*dask, *arguments, *common, stderr=subprocess.DEVNULL)
            )

        scheduler = launch("scheduler", "--port", "0")
        workers = [launch("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        while not file.exists():
            assert scheduler.poll() is None
            time.sleep(0.1)
        with distributed.Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = stack.enter_context(started(*CRTND, *LONG_RUN, "--scheduler", address, **pipes))
        wait_for_progress(process)
        workers[0].kill()
        assert process.poll() is None
        output, _ = process.communicate(timeout=600)
    assert json.loads(output) == json.loads(run(*LONG_RUN).stdout)


@pytest.mark.parametrize("behaviour", ["refuses", "stays silent", "is a web server"])
def test_address_without_a_scheduler_is_an_error(behaviour):
    pytest.importorskip("distributed")
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        held.settimeout(60)
        if behaviour != "refuses":
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        command = [*CRTND, "simulate", "parallel", "--scheduler", address]
        with started(*command, stderr=subprocess.PIPE, text=True) as process, ExitStack() as stack:
            if behaviour == "is a web server":
                stack.enter_context(held.accept()[0]).sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
            _, errors = process.communicate(timeout=60)
    assert process.returncode == 2
    assert errors.startswith(f"crtnd: No Dask scheduler answered at {address}")
    assert errors.count("\n") == 1
