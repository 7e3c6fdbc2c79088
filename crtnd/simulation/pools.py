"""Where chunks run: in this process, on local workers, or on a Dask cluster."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import partial
from typing import Any

import loky
from tqdm import tqdm

from crtnd import options
from crtnd.errors import refusal
from crtnd.findings import OptionName, note
from crtnd.simulation import dask_cluster
from crtnd.support.processes import prepare_child

# Like `map`: results come in the order of the tasks.
Pool = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
# Starts a function on a task, and returns a call that waits for the result.
Start = Callable[[Callable[[Any], Any], Any], Callable[[], Any]]

MOST_RESTARTS = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _in_order(
    start: Start, window: int, function: Callable[[Any], Any], tasks: Iterable[Any]
) -> Iterator[Any]:
    pending: deque[Callable[[], Any]] = deque()
    for task in tasks:
        pending.append(start(function, task))
        if len(pending) >= window:
            yield pending.popleft()()
    while pending:
        yield pending.popleft()()


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Ignore Ctrl-C. Workers started here inherit that, so it reaches only their parent."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


class _LocalPool:
    """Worker processes, which are started afresh if one is killed."""

    def __init__(self, workers: int) -> None:
        self._workers, self._restarts = workers, 0
        self._launch()

    def _launch(self) -> None:
        # Unlike the standard library's pool, loky needs no `__main__` guard in a user's script.
        self._executor = loky.ProcessPoolExecutor(
            self._workers,
            initializer=prepare_child,
            initargs=(os.getpid(),),
            env=_ONE_THREAD,
        )
        with _deaf_to_interrupts():
            self._executor.submit(int)

    def _start(self, function: Callable[[Any], Any], task: Any) -> Any:
        return self._executor.submit(function, task).result

    def _restart(self) -> None:
        if self._restarts == MOST_RESTARTS:
            raise refusal(
                "workers_died",
                f"A worker process died {MOST_RESTARTS + 1} times, so the run was given up. The "
                "usual cause is too little memory.",
                advice=("Lower ", OptionName("workers"), ". With 1, only this process is used."),
            ) from None
        self._restarts += 1
        died = note("worker_died", "A worker process died. Its data sets will be run again.")
        tqdm.write(died, file=sys.stderr)
        self.close()
        self._launch()

    def close(self) -> None:
        # At most one chunk a worker and a short queue remain, so this is quick after Ctrl-C too.
        self._executor.shutdown(wait=True)

    def __call__(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
        fresh = iter(tasks)
        unfinished: deque[Any] = deque()

        def remaining() -> Iterator[Any]:
            yield from list(unfinished)
            for task in fresh:
                unfinished.append(task)
                yield task

        while True:
            try:
                for result in _in_order(self._start, 4 * self._workers, function, remaining()):
                    unfinished.popleft()
                    yield result
                return
            except loky.BrokenProcessPool:
                self._restart()


@contextmanager
def _dask(address: str) -> Iterator[Pool]:
    with dask_cluster.connect(address) as cluster:
        yield partial(_in_order, cluster.start, max(8 * cluster.threads, 16))


def open_pool(
    workers: int | None, scheduler: str | None, *, chunks: int
) -> AbstractContextManager[Pool]:
    """Open a pool. By default it has every core, unless the job would end before they start."""
    if scheduler is not None:
        if workers is not None:
            both = OptionName("workers"), " or ", OptionName("scheduler")
            reason = ", but not both: a Dask cluster has its own workers."
            raise refusal("conflicting_options", "Give ", *both, reason)
        return _dask(scheduler)
    if workers is None:
        workers = loky.cpu_count() if chunks > 8 else 1
    workers = min(options.whole(workers, "The number of workers", 1, 1024), chunks)
    return nullcontext(map) if workers == 1 else closing(_LocalPool(workers))
