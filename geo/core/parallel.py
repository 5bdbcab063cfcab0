"""Run independent tasks on threads or on a Dask cluster, with the results in order."""

from __future__ import annotations

import os
import re
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from geo.core import progress
from geo.core.downloading import timeout_seconds
from geo.core.errors import InputError

if TYPE_CHECKING:
    from distributed import Client
    from distributed import Future as DaskFuture

    from geo.core.options import Parallel

F = TypeVar("F")
S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_ABSENT = "No such file|does not exist|Permission denied|be opened"
_TASKS_A_THREAD = 3  # that run or wait ahead of the caller
_local = threading.local()


class Cancelled(BaseException):
    """Raised by `checkpoint` in a task whose caller has stopped waiting for it."""


def worker_count(workers: int | None) -> int:
    """The number of threads to use: `workers`, or one for each core that we may run on."""
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if workers < 1:
        raise InputError(f"workers={workers} is not valid. Give 1 or more, or leave it out.")
    return workers


def checkpoint() -> None:
    """Call this now and then in a long task, so that Ctrl-C or another task's error ends it."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise Cancelled


def run_tasks(
    function: Callable[[S, T], R],
    shared: S,
    items: Iterable[T],
    *,
    workers: int | None = None,
    client: Client | str | None = None,
    label: str | None = None,
) -> Iterator[R]:
    """Yield `function(shared, item)` for each item, in the order of the items.

    Only a few tasks run ahead of the caller, so memory does not grow with their number.
    `client` is a Dask client or a scheduler's address: `function` must then be importable, and
    `shared` is sent to the cluster once. With a `label`, progress is reported by finished tasks.
    """
    todo = list(items)
    with progress.task(label or "", len(todo), show=label is not None) as advance:
        if client is not None:
            results = _on_cluster(function, shared, todo, client)
        elif worker_count(workers) == 1 or len(todo) <= 1:
            results = (function(shared, item) for item in todo)
        else:
            results = _on_threads(function, shared, todo, worker_count(workers))
        try:
            for result in results:
                advance()
                yield result
        finally:
            results.close()


@contextmanager
def connected(client: Client | str | None) -> Iterator[Client | None]:
    """A Dask client for `client`, which is one already, a scheduler's address, or None."""
    if not isinstance(client, str):
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler was given, but Dask is not installed. Install Ecumene's 'cluster' extra."
        ) from None
    try:
        opened = Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client} ({error}). Check the address, or start one."
        ) from None
    with opened:
        yield opened


@contextmanager
def running_on(where: Parallel) -> Iterator[dict[str, Any]]:
    """The keywords of `run_tasks`, for several passes that share one connection."""
    with connected(where.client) as cluster:
        yield {"workers": where.workers, "client": cluster}


def _in_order(
    submit: Callable[[T], F], result: Callable[[F], R], items: list[T], ahead: Callable[[], int]
) -> Generator[R, None, None]:
    running: deque[F] = deque()
    for item in items:
        running.append(submit(item))
        if len(running) >= ahead():
            yield result(running.popleft())
    while running:
        yield result(running.popleft())


def _on_threads(
    function: Callable[[S, T], R], shared: S, items: list[T], workers: int
) -> Generator[R, None, None]:
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_local, "stop", stop))

    def submit(item: T) -> Future[R]:
        return pool.submit(function, shared, item)

    try:
        yield from _in_order(submit, Future.result, items, lambda: _TASKS_A_THREAD * workers)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


class _Sealed(Generic[T]):
    """Keeps Dask from looking inside an argument for keys and collections of its own."""

    def __init__(self, value: T) -> None:
        self.value = value


def _same(sealed: _Sealed[T]) -> _Sealed[T]:
    return sealed


def _call(function: Callable[[S, T], R], shared: _Sealed[S], item: _Sealed[T]) -> R | InputError:
    """An input's fault is returned, since GDAL's error behind it could not be sent along."""
    try:
        return function(shared.value, item.value)
    except (OSError, InputError) as error:
        if isinstance(error, InputError) and not re.search(_ABSENT, str(error)):
            return InputError(str(error))
        return InputError(
            f"A Dask worker on {socket.gethostname()} cannot read an input: "
            f"{str(error).rstrip('.')}. Every worker must see the files at the same absolute "
            "path, on a shared disk or as copies."
        )


def _on_cluster(
    function: Callable[[S, T], R], shared: S, items: list[T], address: Client | str
) -> Generator[R, None, None]:
    with connected(address) as client:
        assert client is not None
        threads = sum(client.nthreads().values())

        def submit(item: T) -> DaskFuture:
            return client.submit(_call, function, held, _Sealed(item), pure=False)

        def result(future: DaskFuture) -> R:
            nonlocal threads
            if isinstance(value := _awaited(future, client), InputError):
                raise value
            threads = threads or sum(client.nthreads().values())  # of workers that came late
            return value

        # A task, unlike scattered data, is computed again when the worker that holds it dies.
        held = client.submit(_same, _Sealed(shared), pure=False)
        yield from _in_order(submit, result, items, lambda: _TASKS_A_THREAD * max(threads, 1))


def _awaited(future: DaskFuture, client: Client) -> Any:
    """A task's result. The wait ends if the cluster is without a worker for too long."""
    from distributed import KilledWorker

    patience, last_seen = timeout_seconds(), time.monotonic()
    while not future.done():
        try:
            future.exception(timeout=min(patience, 1))  # waits, and fetches no result
        except TimeoutError:
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > patience:
                address = client.scheduler.address
                raise InputError(
                    f"The Dask cluster at {address} has had no workers for {patience:g} seconds. "
                    f"Start one with 'dask worker {address}', or set ECUMENE_TIMEOUT_SECONDS "
                    "higher to wait for those in a queue."
                ) from None
    try:
        return future.result()
    except (KilledWorker, ImportError) as error:
        raise InputError(
            f"The Dask workers could not run a task ({error}). Check that each has this version "
            "of Ecumene, and enough memory."
        ) from None
