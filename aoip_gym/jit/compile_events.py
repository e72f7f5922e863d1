"""Hearing when Numba compiles, to show it as progress and to let Ctrl-C end it."""

import contextlib

from numba.core import event

from aoip_gym.support import progress

_PACKAGE = __name__.partition(".")[0]


class _Listener(event.Listener):
    """Makes a task of each of our kernels that Numba compiles. It compiles one at a time."""

    def __init__(self) -> None:
        self.depth = 0  # A kernel's compilation includes those of the functions that it calls.
        self._open_task = contextlib.ExitStack()

    def on_start(self, compiled: event.Event) -> None:
        if self.depth == 0 and (progress.is_working() or _is_ours(compiled)):
            task = self._open_task.enter_context(progress.working(progress.COMPILING))
            self._open_task.callback(task.restart_pace)
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        progress.advance_by(0)
        if self.depth == 0:
            self._open_task.close()


def _is_ours(compiled: event.Event) -> bool:
    module = str(compiled.data["dispatcher"].py_func.__module__)
    return module.partition(".")[0] == _PACKAGE


_listener = _Listener()


def listen_to_compiler() -> None:
    """From now on, report compiling as progress. Call it once."""
    event.register("numba:compile", _listener)


def is_compiling() -> bool:
    """Whether Numba is at work in any thread."""
    return _listener.depth > 0
