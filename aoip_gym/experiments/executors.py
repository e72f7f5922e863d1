"""Where a sweep's jobs run: local processes or a Dask cluster, behind one interface."""

import contextlib
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from aoip_gym.support.checks import InputError, require_extra

_CONNECT_SECONDS = 10
_SECONDS_TO_EXIT = 5

# Unlike `multiprocessing`, this never runs the user's script again, so that needs no main guard.
# Ctrl-C is left to the parent. The answers take standard output, and all prints go to the other.
# The user's folders come into the path only after our libraries, so that they can hide none.
_WORKER = f"""
import faulthandler, os, pickle, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
faulthandler.enable()
calls = open(os.dup(0), "rb")
answers = open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
try:
    from {__name__} import serve
    sys.path[:] = sys.argv[1:]
    serve(calls, answers)
except BaseException as error:
    cause = f"its process failed with {{type(error).__name__}}: {{error}}"
    pickle.dump(RuntimeError(cause), answers)
    answers.flush()
    os._exit(1)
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
        answers.write(pickle.dumps(answer))  # Whole or not at all.
        answers.flush()


class _LocalPool(ThreadPoolExecutor):
    """Each thread drives a process of its own, so a job that ends one fails alone."""

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._processes: dict[int, Any] = {}
        self._changing = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_process, (function, args, kwargs))

    def _process(self) -> Any:
        with self._changing:
            if self._closed:
                raise RuntimeError("the pool is closed")
            if threading.get_ident() not in self._processes:
                self._processes[threading.get_ident()] = _new_worker()
            return self._processes[threading.get_ident()]

    def _in_process(self, call: tuple[Any, ...]) -> Any:
        process = self._process()
        with contextlib.suppress(OSError):  # If it has ended, it may still have said why.
            pickle.dump(pickle.dumps(call), process.stdin)
            process.stdin.flush()
        try:
            answer = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            answer = RuntimeError(f"its process {_cause_of_death(process)}")
        if isinstance(answer, RuntimeError):
            with self._changing:
                _end(self._processes.pop(threading.get_ident()))
            raise answer
        return answer

    def close(self) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        with self._changing:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self.shutdown()
        for process in self._processes.values():
            _end(process)


def _new_worker() -> subprocess.Popen[bytes]:
    path = [os.path.abspath(each) for each in sys.path]
    ours = str(Path(__file__).parents[2])
    libraries = [each for each in path if each != os.getcwd() or each == ours]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _WORKER, *path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(libraries)},
    )


def _cause_of_death(process: subprocess.Popen[bytes]) -> str:
    try:
        status = process.wait(_SECONDS_TO_EXIT)
    except subprocess.TimeoutExpired:
        return "stopped answering"
    if status >= 0:
        return f"exited with status {status}"
    if -status == signal.SIGKILL:
        return "was killed, perhaps for lack of memory"
    return f"was ended by signal {-status} ({signal.strsignal(-status)})"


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
