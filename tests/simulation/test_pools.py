"""Wherever the chunks run, the numbers are the same. Dask runs on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import pytest
from helpers import CRTND, ROOT, started

import crtnd
from crtnd.simulation import dask_cluster, pools, runner, scenarios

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


def square_or_die(task):
    """Kills its own process on 5, for as long as a file of the folder is left to remove."""
    number, lives = task
    if number == 5 and (life := next(lives.iterdir(), None)):
        life.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    return number**2


def squares(folder, deaths):
    for life in range(deaths):
        (folder / str(life)).touch()
    with pools.open_pool(2, None, chunks=30) as pool:
        return list(pool(square_or_die, ((number, folder) for number in range(30))))


def test_killed_worker_loses_nothing(tmp_path, capsys):
    assert squares(tmp_path, deaths=1) == [number**2 for number in range(30)]
    assert capsys.readouterr().err.count("A worker process died") == 1


def test_workers_that_keep_dying_end_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "MOST_RESTARTS", 1)
    with pytest.raises(crtnd.InputError, match=r"died 2 times.*--workers 1"):
        squares(tmp_path, deaths=3)
    assert len(list(tmp_path.iterdir())) == 1


def test_missing_replicates_are_noticed():
    def halving(function, tasks):
        return (function((replace(each, replicates=50), index)) for each, index in tasks)

    experiment = runner.Experiment(scenarios.parallel(), ("log_contrast",), 100, seed=0)
    with pytest.raises(crtnd.InputError, match="given 100 data sets and returned 50"):
        runner.run([experiment], halving)


@pytest.fixture
def cluster():
    """A scheduler in this process, and a function that gives it a worker in another."""
    distributed = pytest.importorskip("distributed")
    with ExitStack() as stack:
        local = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
            )
        )

        def add_worker(package_folder=ROOT):
            command = [sys.executable, "-m", "dask", "worker", local.scheduler_address]
            command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0"]
            environment = os.environ | {"PYTHONPATH": str(package_folder)}
            options = {"env": environment, "cwd": package_folder, "stderr": subprocess.DEVNULL}
            before = set(local.scheduler.workers)
            worker = stack.enter_context(started(*command, **options))
            while set(local.scheduler.workers) <= before:
                assert worker.poll() is None
                time.sleep(0.05)
            return worker

        yield local.scheduler_address, add_worker


def simulate(**where):
    options = {"relative_risk": 0.6, "methods": "log_contrast", "replicates": 40_000}
    return crtnd.simulate("parallel", **options, **where).to_dict()


def after_first_chunk(monkeypatch, action):
    actions, check = [action], runner._check_count

    def check_and_act(*arguments):
        check(*arguments)
        if actions:
            actions.pop()()

    monkeypatch.setattr(runner, "_check_count", check_and_act)


def test_dask_gives_the_local_numbers_though_a_worker_dies(cluster, monkeypatch):
    address, add_worker = cluster
    first, _ = add_worker(), add_worker()
    after_first_chunk(monkeypatch, first.kill)
    assert simulate(scheduler=address) == simulate(workers=1)
    assert first.poll() is not None


def test_run_gives_up_when_the_last_dask_worker_dies(cluster, monkeypatch, capsys):
    address, add_worker = cluster
    after_first_chunk(monkeypatch, add_worker().kill)
    monkeypatch.setattr(dask_cluster, "WAIT_FOR_REPLACEMENT_SECONDS", 0.5)
    with pytest.raises(crtnd.InputError, match=f"no worker for 0.5 seconds.*dask worker {address}"):
        simulate(scheduler=address)
    assert "The last Dask worker has gone" in capsys.readouterr().err


def test_run_goes_on_when_the_last_dask_worker_is_replaced(cluster, monkeypatch):
    address, add_worker = cluster
    after_first_chunk(monkeypatch, add_worker().kill)
    said = []

    def follow_advice(words, file):
        said.append(words)
        add_worker()

    monkeypatch.setattr(dask_cluster.tqdm, "write", follow_advice)
    assert simulate(scheduler=address) == simulate(workers=1)
    assert len(said) == 1


@pytest.mark.parametrize("difference", ["a changed line", "no version check"])
def test_dask_worker_with_other_source_is_refused(cluster, tmp_path, difference):
    address, add_worker = cluster
    copy = shutil.copytree(ROOT / "crtnd", tmp_path / "crtnd") / "simulation"
    if difference == "a changed line":
        with (copy / "runner.py").open("a") as source:
            source.write("EXACT_DRAWS = 99\n")
    else:
        (copy / "dask_cluster.py").unlink()
    add_worker(tmp_path)
    with pytest.raises(
        crtnd.InputError, match=r"worker at tcp://127.0.0.1:\d+ has another version"
    ):
        simulate(scheduler=address)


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
