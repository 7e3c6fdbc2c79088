"""A Dask cluster that runs chunks, and the ways in which it can fail."""

import asyncio
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy
import scipy
from tqdm import tqdm

from crtnd.errors import InputError, refusal
from crtnd.findings import OptionName, note

CONNECT_SECONDS = 4
WAIT_FOR_WORKER_SECONDS = 15
WAIT_FOR_REPLACEMENT_SECONDS = 60
POLL_SECONDS = 1


@cache
def source_digest() -> str:
    """Return a checksum that tells copies of crtnd apart, even with the same version number."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def versions() -> dict[str, str]:
    """Return the versions that the numbers depend on. Even NumPy's can change a seed's draws."""
    releases = {"NumPy": numpy.__version__, "SciPy": scipy.__version__}
    series = {name: ".".join(release.split(".")[:2]) for name, release in releases.items()}
    return {"crtnd": source_digest(), **series}


def _version_check() -> Callable[[], str | None]:
    ours = versions()

    # A nested function travels as code, so it runs even where crtnd is missing.
    def odd_package() -> str | None:
        try:
            from crtnd.simulation.dask_cluster import versions
        except ImportError:
            return "crtnd"
        theirs = versions()
        return next((name for name in ours if theirs.get(name) != ours[name]), None)

    return odd_package


def _mismatch(worker: str, package: str) -> InputError:
    return refusal(
        "dask_version_differs",
        f"The Dask worker at {worker} has another version of {package}, or none. Install this "
        "machine's version on every worker, restart the workers, and run again.",
    )


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._odd_package = _version_check()

    @property
    def threads(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def check_workers(self) -> None:
        """Check the workers' versions. Python is first, since another could not run the rest."""
        for worker, found in self._client.get_versions()["workers"].items():
            if found["packages"]["python"].split(".")[:2] != list(map(str, sys.version_info[:2])):
                raise _mismatch(worker, "Python")
        for worker, package in self._client.run(self._odd_package).items():
            if package:
                raise _mismatch(worker, package)

    def start(self, function: Callable[[Any], Any], task: Any) -> Callable[[], Any]:
        """Submit a task, and return a call that waits for its result."""
        odd_package = self._odd_package

        # Every task checks again, since a worker can join at any time.
        def run_if_same_versions(work: bytes) -> tuple[tuple[str, str] | None, Any]:
            import distributed

            if package := odd_package():
                return (distributed.get_worker().address, package), None
            return None, pickle.loads(work)()

        work = pickle.dumps(partial(function, task))
        return partial(self._result, self._client.submit(run_if_same_versions, work, pure=False))

    def _result(self, future: Any) -> Any:
        # Dask's own timeout would cancel a result on its way, so a slow one would never arrive.
        fetch = self._client.gather(future, asynchronous=True)
        fetching = asyncio.run_coroutine_threadsafe(fetch, self._client.loop.asyncio_loop)
        while not wait([fetching], timeout=POLL_SECONDS).done:
            if not self.threads:
                self._wait_for_replacement()
        mismatch, result = fetching.result()
        if mismatch is not None:
            raise _mismatch(*mismatch)
        return result

    def _wait_for_replacement(self) -> None:
        seconds, remedy = WAIT_FOR_REPLACEMENT_SECONDS, f"dask worker {self._address}"
        words = f"The last Dask worker has gone. The run goes on if one starts within {seconds}"
        tqdm.write(note("dask_worker_gone", f"{words} seconds: {remedy}"), file=sys.stderr)
        try:
            self._client.wait_for_workers(1, timeout=seconds)
        except TimeoutError:
            raise refusal(
                "dask_has_no_worker",
                f"The Dask cluster at {self._address} has had no worker for {seconds} seconds, so "
                f"the run was given up. Start one and run again: {remedy}",
            ) from None


async def _shake_hands(address: str) -> None:
    """Try the address first, since Dask's timeout misses a port that accepts and says nothing."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    connection = await asyncio.wait_for(
        distributed.comm.connect(address, **security), CONNECT_SECONDS
    )
    await connection.close()


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    try:
        import distributed
    except ImportError:
        raise refusal(
            "dask_not_installed",
            'A scheduler needs the Dask extra: run pip install ".[dask]" in the crtnd checkout.',
        ) from None
    try:
        # In a thread, because a notebook already runs an event loop in this one.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _shake_hands(address)).result()
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    # Dask takes another server's first bytes for a length, and cannot allocate that much.
    except (OSError, ValueError, RuntimeError, MemoryError) as error:
        detail = "" if isinstance(error, TimeoutError | MemoryError) else f" ({error})"
        raise refusal(
            "dask_not_reached",
            f"No Dask scheduler answered at {address}{detail}. Check the address and the port "
            "(the scheduler's, not its dashboard's).",
            advice=("To run on this machine, leave out ", OptionName("scheduler"), "."),
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
        except TimeoutError:
            raise refusal(
                "dask_has_no_worker",
                f"The Dask scheduler at {address} has no workers. Start one: dask worker {address}",
            ) from None
        try:
            cluster = Cluster(client, address)
            cluster.check_workers()
            yield cluster
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise refusal(
                "dask_failed",
                f"The Dask cluster at {address} failed during the run ({error}). Check that its "
                "scheduler and its workers are up, and run again.",
            ) from None
