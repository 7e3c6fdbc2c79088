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
from types import SimpleNamespace

import pytest
from helpers import CRTND, ROOT, refuses, started

import crtnd
from crtnd.simulation import dask_cluster, pools, runner, scenarios

LONG_RUN = ["simulate", "parallel", "--methods", "log_contrast", "--replicates", "10000000"]


def wait_for_progress(process):
    """Until the progress bar has moved."""
    seen = b""
    while seen.count(b"data sets") < 2:
        more = process.stderr.read1()
        assert more, seen
        seen += more


@pytest.mark.process
def test_workers_do_not_change_the_numbers():
    """In one pool, since each worker takes a second to start."""
    experiments = [
        runner.Experiment(scenarios.parallel(), ("gee", "score", "log_contrast_exact"), 1100, 5),
        runner.Experiment(scenarios.stepped_wedge(), ("glmm", "log_contrast"), 120, 5),
    ]
    assert [each.chunks for each in experiments] == [2, 2]
    with pools.open_pool(2, None, chunks=4) as pool:
        pooled = runner.run(experiments, pool)
    alone = runner.run(experiments)
    reseeded = runner.run([replace(experiments[1], methods=("log_contrast",), seed=6)])
    # By their text, since NaN stands for a mean of nothing.
    assert repr(pooled) == repr(alone)
    assert reseeded[0]["log_contrast"].errors != alone[1]["log_contrast"].errors


@pytest.mark.posix
@pytest.mark.process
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


def squares(folder, deaths):
    # Nested, so that it travels as code and the workers need not import this file.
    def square_or_die(task):
        """Kills its own process on 5, for as long as a file of the folder is left to remove."""
        number, lives = task
        if number == 5 and (life := next(lives.iterdir(), None)):
            life.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    for life in range(deaths):
        (folder / str(life)).touch()
    with pools.open_pool(2, None, chunks=30) as pool:
        return list(pool(square_or_die, ((number, folder) for number in range(30))))


@pytest.mark.posix
@pytest.mark.process
def test_killed_worker_loses_nothing(tmp_path, capsys):
    assert squares(tmp_path, deaths=1) == [number**2 for number in range(30)]
    assert capsys.readouterr().err.count("A worker process died") == 1


@pytest.mark.posix
@pytest.mark.process
def test_workers_that_keep_dying_end_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "MOST_RESTARTS", 1)
    with refuses("workers_died"):
        squares(tmp_path, deaths=3)
    assert len(list(tmp_path.iterdir())) == 1


def test_missing_replicates_are_noticed():
    def halving(function, tasks):
        return (function((replace(each, replicates=50), index)) for each, index in tasks)

    experiment = runner.Experiment(scenarios.parallel(), ("log_contrast",), 100, seed=0)
    with refuses("worker_miscounted"):
        runner.run([experiment], halving)


@pytest.fixture
def cluster():
    """A scheduler in this process, with functions that add a worker in another, and stop it."""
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

        yield local.scheduler_address, add_worker, local.close


def simulate(**where):
    options = {"relative_risk": 0.6, "methods": "log_contrast", "replicates": 20_000}
    return crtnd.simulate("parallel", **options, **where).to_dict()


def after_first_chunk(monkeypatch, action):
    actions, check = [action], runner._check_count

    def check_and_act(*arguments):
        check(*arguments)
        if actions:
            actions.pop()()

    monkeypatch.setattr(runner, "_check_count", check_and_act)


@pytest.mark.posix
@pytest.mark.process
def test_dask_gives_the_local_numbers_for_as_long_as_it_has_a_worker(cluster, monkeypatch):
    """In one test, since each worker takes seconds to start."""
    address, add_worker, _ = cluster
    expected, workers, said = simulate(workers=1), [add_worker(), add_worker()], []

    def follow_advice(words, file):
        said.append(words)
        if len(said) == 1:
            workers.append(add_worker())

    monkeypatch.setattr(dask_cluster.tqdm, "write", follow_advice)
    # Less than a result takes to arrive, as a second can be on a slow network.
    monkeypatch.setattr(dask_cluster, "POLL_SECONDS", 0.0001)
    # One of two dies. Then the last dies, and is replaced.
    for deaths in (0, 1):
        after_first_chunk(monkeypatch, workers[deaths].kill)
        assert simulate(scheduler=address) == expected
        assert workers[deaths].poll() is not None
        assert len(said) == deaths

    after_first_chunk(monkeypatch, workers[2].kill)
    monkeypatch.setattr(dask_cluster, "WAIT_FOR_REPLACEMENT_SECONDS", 0.5)
    with refuses("dask_has_no_worker"):
        simulate(scheduler=address)
    assert ["The last Dask worker has gone" in words for words in said] == [True, True]


@pytest.mark.posix
@pytest.mark.process
def test_dask_scheduler_that_stops_ends_the_run(cluster, monkeypatch):
    address, add_worker, stop = cluster
    add_worker()
    after_first_chunk(monkeypatch, stop)
    with refuses("dask_failed"):
        simulate(scheduler=address)


@pytest.mark.posix
@pytest.mark.process
def test_dask_worker_with_other_versions_is_refused_before_any_work(cluster, tmp_path, monkeypatch):
    import distributed

    address, add_worker, _ = cluster
    copy = shutil.copytree(ROOT / "crtnd", tmp_path / "crtnd") / "simulation" / "runner.py"
    source = copy.read_text(encoding="utf-8")
    copy.write_text(f"{source}EXACT_DRAWS = 99\n", encoding="utf-8")
    add_worker(tmp_path)

    def refused(package):
        words = rf"worker at tcp://127.0.0.1:\d+ has another version of {package},"
        return pytest.raises(crtnd.InputError, match=words)

    def enter():
        with dask_cluster.connect(address):
            pass

    with distributed.Client(address, set_as_default=False) as client:

        def on_worker(code):
            client.run(exec, f"import numpy, crtnd.simulation.dask_cluster as ours; {code}", {})

        with refused("crtnd"):
            enter()
        copy.write_text(source, encoding="utf-8")
        on_worker("ours.source_digest.cache_clear()")
        with dask_cluster.connect(address) as mended:
            assert mended.start(abs, -3)() == 3
            # As if a worker had joined since the first check.
            on_worker("numpy.__version__ = '1.26.4'")
            with refused("NumPy"):
                mended.start(abs, -3)()
        with refused("NumPy"):
            enter()
        on_worker("del ours.versions")
        with refused("crtnd"):
            enter()
    monkeypatch.setattr(dask_cluster, "sys", SimpleNamespace(version_info=(3, 9)))
    with refused("Python"):
        enter()


IMPATIENT = """
import sys
from crtnd.cli import main
from crtnd.simulation import dask_cluster
dask_cluster.CONNECT_SECONDS = 0.5
print(*[main(["simulate", "parallel", "--scheduler", address]) for address in sys.argv[1:]])
"""


@pytest.mark.posix
@pytest.mark.process
def test_address_without_a_scheduler_is_an_error():
    pytest.importorskip("distributed")
    with socket.socket() as web, socket.socket() as silent, socket.socket() as refusing:
        addresses = []
        for held in (web, silent, refusing):
            held.bind(("127.0.0.1", 0))
            addresses.append(f"tcp://127.0.0.1:{held.getsockname()[1]}")
        web.settimeout(60)
        web.listen()
        silent.listen()
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", IMPATIENT, *addresses]
        with started(*command, **options) as process, web.accept()[0] as visitor:
            visitor.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
            statuses, errors = process.communicate(timeout=60)
    assert statuses == "2 2 2\n"
    for line, address in zip(errors.splitlines(), addresses, strict=True):
        assert line.startswith(f"crtnd: No Dask scheduler answered at {address}")
