"""A Dask cluster that runs chunks, and the ways in which it can fail."""

import asyncio
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from crtnd.errors import InputError

CONNECT_SECONDS = 4
WAIT_FOR_WORKER_SECONDS = 15
WAIT_FOR_REPLACEMENT_SECONDS = 60
POLL_SECONDS = 1


@cache
def source_digest() -> str:
    """Tells copies of crtnd apart, even where they have the same version number."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address

    @property
    def threads(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def start(self, function: Callable[[Any], Any], task: Any) -> Callable[[], Any]:
        """Submit a task, and return a call that waits for its result."""
        digest = source_digest()

        # Every task checks, since a worker can join at any time. A nested function travels as
        # code, so it runs even where crtnd is missing or could not unpickle the work.
        def run_if_same_source(work: bytes) -> tuple[str | None, Any]:
            import distributed

            try:
                from crtnd.simulation.dask_cluster import source_digest

                if source_digest() != digest:
                    raise ImportError
            except ImportError:
                return distributed.get_worker().address, None
            return None, pickle.loads(work)()

        work = pickle.dumps(partial(function, task))
        return partial(self._result, self._client.submit(run_if_same_source, work, pure=False))

    def _result(self, future: Any) -> Any:
        while True:
            try:
                odd_worker, result = future.result(timeout=POLL_SECONDS)
                break
            except TimeoutError:
                if not self.threads:
                    self._wait_for_replacement()
        if odd_worker is not None:
            raise InputError(
                f"The Dask worker at {odd_worker} has another version of crtnd, or none. Install "
                "this machine's copy on every worker, restart the workers, and run again."
            )
        return result

    def _wait_for_replacement(self) -> None:
        seconds, remedy = WAIT_FOR_REPLACEMENT_SECONDS, f"dask worker {self._address}"
        tqdm.write(
            f"The last Dask worker has gone. The run goes on if one starts within {seconds} "
            f"seconds: {remedy}",
            file=sys.stderr,
        )
        try:
            self._client.wait_for_workers(1, timeout=seconds)
        except TimeoutError:
            raise InputError(
                f"The Dask cluster at {self._address} has had no worker for {seconds} seconds, so "
                f"the run was given up. Start one and run again: {remedy}"
            ) from None


async def _shake_hands(address: str) -> None:
    """Dask's own timeout does not cover a port that accepts and then says nothing."""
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
        raise InputError(
            'A scheduler needs the Dask extra: run pip install ".[dask]" in the crtnd checkout.'
        ) from None
    try:
        # In a thread, because a notebook already runs an event loop in this one.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _shake_hands(address)).result()
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    # Dask takes another server's first bytes for a length, and cannot allocate that much.
    except (OSError, ValueError, RuntimeError, MemoryError) as error:
        detail = "" if isinstance(error, TimeoutError | MemoryError) else f" ({error})"
        raise InputError(
            f"No Dask scheduler answered at {address}{detail}. Check "
            "the address and the port (the scheduler's, not its dashboard's), or leave out "
            "--scheduler to run on this machine."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        try:
            yield Cluster(client, address)
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise InputError(
                f"The Dask cluster at {address} failed during the run ({error}). Check that its "
                "scheduler and its workers are up, and run again."
            ) from None
