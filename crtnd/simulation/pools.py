"""Where chunks run: in this process, on local workers, or on a Dask cluster."""

import asyncio
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

import loky

from crtnd import options
from crtnd.errors import InputError

# Like `map`: results come in the order of the tasks.
Pool = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

CONNECT_SECONDS = 4
WAIT_FOR_WORKER_SECONDS = 15
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _in_order(
    submit: Callable[..., Any], window: int, function: Callable[[Any], Any], tasks: Iterable[Any]
) -> Iterator[Any]:
    pending: deque[Any] = deque()
    for task in tasks:
        pending.append(submit(function, task))
        if len(pending) >= window:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Workers started here inherit the setting, so Ctrl-C reaches only their parent."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def _local(workers: int) -> Iterator[Pool]:
    # Unlike the standard library's pool, loky needs no `__main__` guard in a user's script.
    executor = loky.ProcessPoolExecutor(workers, env=_ONE_THREAD)
    try:
        with _deaf_to_interrupts():
            executor.submit(int)
        yield partial(_in_order, executor.submit, 4 * workers)
    finally:
        # At most one chunk a worker and a short queue remain, so this is quick after Ctrl-C too.
        executor.shutdown(wait=True)


async def _shake_hands(address: str) -> None:
    """Dask's own timeout does not cover a port that accepts and then says nothing."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    connection = await asyncio.wait_for(
        distributed.comm.connect(address, **security), CONNECT_SECONDS
    )
    await connection.close()


@contextmanager
def _dask(address: str) -> Iterator[Pool]:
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
        window = 8 * sum(client.nthreads().values())
        try:
            yield partial(_in_order, partial(client.submit, pure=False), max(window, 16))
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise InputError(
                f"The Dask cluster at {address} failed during the run ({error}). Check that its "
                "scheduler is up and that every worker has this version of crtnd, and run again."
            ) from None


def open_pool(
    workers: int | None, scheduler: str | None, *, chunks: int
) -> AbstractContextManager[Pool]:
    """By default use every core, unless the job is over before workers could start."""
    if scheduler is not None:
        if workers is not None:
            raise InputError(
                "Give --workers or --scheduler, not both: a cluster has its own workers."
            )
        return _dask(scheduler)
    if workers is None:
        workers = loky.cpu_count() if chunks > 8 else 1
    workers = min(options.whole(workers, "The number of workers", 1, 1024), chunks)
    return nullcontext(map) if workers == 1 else _local(workers)
