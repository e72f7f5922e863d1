"""Where a sweep's jobs run: local processes or a Dask cluster, behind one interface."""

import contextlib
import logging
import multiprocessing
import multiprocessing.connection
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from aoip_gym.support.checks import InputError, require_extra

_CONNECT_SECONDS = 10


def _follow_parent(lifeline: multiprocessing.connection.Connection) -> None:
    """Leave Ctrl-C to the parent, and end as soon as it lets go or dies."""

    def watch() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _LocalPool(ThreadPoolExecutor):
    """Each thread drives a process of its own, so a job that kills one fails alone."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._held_end = self._context.Pipe(duplex=False)
        self._own = threading.local()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_process, function, *args, **kwargs)

    def _in_process(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        if not hasattr(self._own, "process"):
            self._own.process = ProcessPoolExecutor(
                1, self._context, _follow_parent, (self._lifeline,)
            )
        try:
            return self._own.process.submit(function, *args, **kwargs).result()
        except BrokenProcessPool:
            del self._own.process
            raise RuntimeError("its process was killed, perhaps for lack of memory") from None

    def close(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        self._held_end.close()
        self.shutdown()


@contextlib.contextmanager
def executor(workers: int, scheduler: str | None) -> Iterator[Executor]:
    """A pool of `workers` processes, or the cluster at `scheduler`. Leaving stops its jobs."""
    if scheduler is None:
        with contextlib.closing(_LocalPool(workers)) as pool:
            yield pool
        return
    require_extra("cluster", "--scheduler")
    from distributed import Client

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # Jobs report what fails.
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            print("The cluster has no workers yet; waiting for them.", file=sys.stderr)
        yield client.get_executor(pure=False)
