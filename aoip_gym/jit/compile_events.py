"""Hearing when Numba compiles, to show it as progress and to let Ctrl-C end it."""

import contextlib
from collections.abc import Callable, Iterator

from numba.core import event

from aoip_gym.support import progress

_PACKAGE = __name__.partition(".")[0]


class _Listener(event.Listener):
    """Makes a task of each of our kernels that Numba compiles. It compiles one at a time."""

    def __init__(self) -> None:
        self.depth = 0  # A kernel's compilation includes those of the functions that it calls.
        self._open_task = contextlib.ExitStack()
        self.callbacks: list[Callable[[str], None]] = []

    def on_start(self, compiled: event.Event) -> None:
        module = str(compiled.data["dispatcher"].py_func.__module__) if compiled.data else ""
        for callback in self.callbacks:
            callback(module)
        is_ours = module.partition(".")[0] == _PACKAGE
        if self.depth == 0 and (progress.is_working() or is_ours):
            task = self._open_task.enter_context(progress.working(progress.COMPILING))
            self._open_task.callback(task.restart_pace)
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        progress.advance_by(0)
        if self.depth == 0:
            self._open_task.close()


_listener = _Listener()


def listen_to_compiler() -> None:
    """From now on, report compiling as progress. Call it once."""
    event.register("numba:compile", _listener)


@contextlib.contextmanager
def when_compiling(callback: Callable[[str], None]) -> Iterator[None]:
    """Within the block, call this with the module's name of each function that is compiled."""
    _listener.callbacks.append(callback)
    try:
        yield
    finally:
        _listener.callbacks.remove(callback)


def is_compiling() -> bool:
    """Whether Numba is at work in any thread."""
    return _listener.depth > 0
