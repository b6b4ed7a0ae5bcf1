"""Work spread over the cores of one machine."""

from __future__ import annotations

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import lru_cache
from typing import Protocol, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Beyond this the interpreter's lock is the bound, and each further thread only costs memory.
_MOST_THREADS = 8
_THREAD_PREFIX = "spatialev"
# In the thread of ``meanwhile``, the event by which its caller gives the job up.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


class ParallelMap(Protocol):
    """A ``map`` that keeps the order of its items: in threads, or on a Dask cluster."""

    def __call__(self, function: Callable[[Item], Result], items: Iterable[Item], /) -> Iterator[Result]: ...


def cores() -> int:
    """The number of cores that this process may use: under its affinity, and under a container's CPU quota."""
    import joblib

    return int(joblib.cpu_count())


def _is_within_a_job() -> bool:
    """Whether this thread is one of those of :func:`in_threads`."""
    return threading.current_thread().name.startswith(_THREAD_PREFIX)


def one_blas_thread() -> AbstractContextManager[object]:
    """A context in which the linear algebra libraries use one thread."""
    if _is_within_a_job():
        # The limit is the whole process's, and ``in_threads`` has set it already.
        return nullcontext()
    return _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(maxsize=1)
def _thread_pools(_n_modules: int) -> ThreadpoolController:
    """The loaded libraries' pools. To find them takes 10 ms, so it is done again only after an import."""
    return ThreadpoolController()


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map`` with one thread a core, in order. Few items are in hand at once, so an interruption is quick."""
    if _is_within_a_job():
        # Every core is busy already.
        yield from map(function, items)
        return
    n_threads = min(cores(), _MOST_THREADS)
    # One item running and one waiting for each thread keep it busy, and bound the memory of unclaimed results.
    most_pending = 2 * n_threads
    pending: deque[Future[Result]] = deque()
    abandoned = _abandoned.get()
    # With a job on every core, BLAS threads of their own would only compete with the jobs.
    with one_blas_thread(), ThreadPoolExecutor(n_threads, _THREAD_PREFIX) as pool:
        try:
            for item in items:
                if abandoned is not None and abandoned.is_set():
                    raise CancelledError
                pending.append(pool.submit(function, item))
                if len(pending) > most_pending:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def meanwhile(job: Callable[[], Result]) -> Iterator[Future[Result]]:
    """A context during which the job runs in another thread. It ends when both have, and raises the error of either.

    After an error or an interruption in the context, the job stops at its next item of :func:`in_threads`.
    """
    abandoned = threading.Event()
    # The limit is set here for both, since two threads that each set and restored it could leave it in place.
    with one_blas_thread(), ThreadPoolExecutor(1, initializer=_abandoned.set, initargs=(abandoned,)) as pool:
        future = pool.submit(job)
        try:
            yield future
            future.result()
        finally:
            abandoned.set()
