"""How the commands show long work: bars on a terminal, and a line now and then in a log."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from numba.core import event

from aoip_gym.cli.output import console
from aoip_gym.support.progress import Task, advance_by, listening, working

FIRST_LINE_SECONDS = 5.0
_MOST_SECONDS_BETWEEN_LINES = 60.0


class _Lines:
    """Lines that come ever more rarely, down to one a minute."""

    def __init__(self) -> None:
        self._last = self._began = time.monotonic()

    def __call__(self, task: Task) -> None:
        now = time.monotonic()
        pause = min(self._last - self._began, _MOST_SECONDS_BETWEEN_LINES)
        finished = task.ended or (task.total and task.done >= task.total)
        if not finished and now - self._last >= max(pause, FIRST_LINE_SECONDS):
            self._last = now
            print(task, file=sys.stderr, flush=True)


class _Bars:
    """A bar for a task and for each that it is a part of. They leave nothing behind."""

    def __init__(self) -> None:
        self._display: Any = None
        self._rows: dict[Task, Any] = {}

    def __call__(self, task: Task) -> None:
        if task.ended:
            self._display.stop()
            self._display, self._rows = None, {}
            return
        self._display = self._display or _started_display()
        for gone in self._rows.keys() - task.chain:
            self._display.remove_task(self._rows.pop(gone))
        for each in task.chain:
            shown = {"total": each.total or None, "completed": each.done, "status": each.status}
            if each not in self._rows:
                self._rows[each] = self._display.add_task(each.description, **shown)
            self._display.update(self._rows[each], description=each.description, **shown)


def _started_display() -> Any:
    from rich.progress import BarColumn, Progress, TextColumn

    display = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TextColumn("{task.fields[status]}", markup=False),
        console=console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    display.start()
    return display


class _Compiling(event.Listener):
    """Makes a task of each kernel that Numba compiles, and counts the functions that it calls."""

    def __init__(self) -> None:
        self._depth, self._task = 0, contextlib.ExitStack()

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            task = self._task.enter_context(working("Compiling", unit="done"))
            self._task.callback(task.restart_pace)
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth:
            advance_by(1)
        else:
            self._task.close()


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Show on standard error all long work that is done within the block."""
    with (
        listening(_Bars() if sys.stderr.isatty() else _Lines()),
        event.install_listener("numba:compile", _Compiling()),
    ):
        yield
