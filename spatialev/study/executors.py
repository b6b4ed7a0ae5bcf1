"""Where jobs run: in this process, or on a Dask cluster."""

from __future__ import annotations

import logging
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING

from spatialev.errors import InputError
from spatialev.parallel import Item, ParallelMap, Result, cores, in_threads, one_blas_thread

if TYPE_CHECKING:
    from distributed import Client, Future, LocalCluster

# Time for a busy scheduler to answer, against how long a mistyped address keeps the user waiting.
_CONNECT_SECONDS = 15
# More than one keeps the workers busy while the oldest job is awaited. Each costs the memory of its input and result.
_JOBS_PER_THREAD = 3


@contextmanager
def parallel_map_for(scheduler: str | None) -> Iterator[ParallelMap]:
    """An ordered ``map``: in threads for None, or on Dask. ``"local"`` starts a cluster, and an address joins one."""
    if scheduler is None:
        # The libraries' own threads know nothing of a CPU quota, and their number changes the last digits.
        with one_blas_thread():
            yield in_threads
        return
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler needs Dask; install spatialev with its extra: pip install '.[dask]'") from None
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        address: str | LocalCluster = scheduler
        if scheduler == "local":
            stack.enter_context(_main_hidden())
            cluster = distributed.LocalCluster(
                n_workers=cores(), threads_per_worker=1, dashboard_address=None, silence_logs=logging.ERROR
            )
            address = stack.enter_context(cluster)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.enter_context(client)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler} ({error})") from None
        yield partial(_on_cluster, client)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A context in which new processes do not run the user's script again, as they otherwise do on starting.

    Our workers need nothing from it. Without a ``__main__`` guard, each would try to start a cluster of its own.
    """
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _on_cluster(client: Client, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """An ordered ``map`` on a cluster, which runs a job again if its worker dies."""
    pending: deque[Future] = deque()
    for item in items:
        # Bound into one callable, so that Dask does not search the arguments for tasks of its own.
        job = partial(function, item)
        pending.append(client.submit(_call, job, pure=False))
        while len(pending) > _most_in_hand(client):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _most_in_hand(client: Client) -> int:
    """How many jobs may wait at once. Workers come and go, and for a moment there may be none."""
    n_threads = sum(client.nthreads().values())
    return _JOBS_PER_THREAD * max(n_threads, 1)


def _call(job: Callable[[], Result]) -> Result:
    return job()
