"""Where a sweep's jobs run: local processes or a Dask cluster, behind one interface."""

import contextlib
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from aoip_gym.support.checks import InputError, require_extra

_CONNECT_SECONDS = 10

# Unlike `multiprocessing`, this never runs the user's script again, so that needs no main guard.
# Ctrl-C is left to the parent. The answers take standard output, and all prints go to the other.
_WORKER = f"""
import os, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
calls, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
from {__name__} import serve
serve(calls, answers)
"""


def serve(calls: Any, answers: Any) -> None:
    """Answer the parent's calls, and end as soon as it lets go or dies, even within a call."""
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(calls))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, args, kwargs = pickle.loads(waiting.get())
        answer = function(*args, **kwargs)
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()


class _LocalPool(ThreadPoolExecutor):
    """Each thread drives a process of its own, so a job that ends one fails alone."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._processes: dict[int, Any] = {}
        self._changing, self._closed = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_process, (function, args, kwargs))

    def _process(self) -> Any:
        with self._changing:
            if self._closed:
                raise RuntimeError("the pool is closed")
            if threading.get_ident() not in self._processes:
                path = os.pathsep.join(map(os.path.abspath, sys.path))
                self._processes[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _WORKER],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | {"PYTHONPATH": path},
                )
            return self._processes[threading.get_ident()]

    def _in_process(self, call: tuple[Any, ...]) -> Any:
        process = self._process()
        try:
            pickle.dump(pickle.dumps(call), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._changing:
                _end(self._processes.pop(threading.get_ident()))
            raise RuntimeError("its process was killed, perhaps for lack of memory") from None

    def close(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        with self._changing:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self.shutdown()
        for process in self._processes.values():
            _end(process)


def _end(process: Any) -> None:
    with contextlib.suppress(OSError), process:  # Leaving closes its pipes and waits for it.
        process.kill()


@contextlib.contextmanager
def executor(workers: int, scheduler: str | None) -> Iterator[Executor]:
    """A pool of `workers` processes, or the cluster at `scheduler`. Leaving stops its jobs."""
    if scheduler is None:
        with contextlib.closing(_LocalPool(workers)) as pool:
            yield pool
        return
    require_extra("cluster", "a scheduler")
    from distributed import Client

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # Jobs report what fails.
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("The cluster has no workers yet; waiting for them.")
        yield client.get_executor(pure=False)
