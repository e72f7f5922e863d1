"""Progress of long work. The work reports it here, and whoever wants to show it listens."""

import contextlib
import contextvars
import math
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

QUIET_SECONDS = 2.0  # Work that ends sooner is never shown.
SECONDS_BETWEEN_CALLS = 0.25


@dataclass(eq=False)
class Task:
    """One piece of work, and how far it is.

    Attributes:
        total: 0 if nobody can know it beforehand.
        unit: What is counted, if those differ in length, so that they give no estimate of time.
        parent: The task that this one is a part of.
    """

    description: str
    total: float = 0
    unit: str = ""
    parent: "Task | None" = None
    done: float = 0.0
    ended: bool = False
    began: float = field(default_factory=lambda: time.monotonic())
    shown_at: float = 0.0
    # The pace counts from the first step's end, since that step may have compiled kernels.
    _first_step: tuple[float, float] | None = None

    @property
    def chain(self) -> list["Task"]:
        """The outermost task, and so on down to this one."""
        return [*(self.parent.chain if self.parent else ()), self]

    @property
    def status(self) -> str:
        """How far it is, and how long the rest should take if that can be said."""
        if self.unit or not self.total:
            whole = f" of {self.total:,.0f}" if self.total else ""
            return f"{self.done:,.0f}{whole} {self.unit}".rstrip()
        text = f"{math.floor(100 * min(self.done / self.total, 1))}%"
        if self._first_step is None or not self._first_step[1] < self.done < self.total:
            return text
        since, before = self._first_step
        left = (time.monotonic() - since) * (self.total - self.done) / (self.done - before)
        shown = f"{math.ceil(left)} s" if left < 120 else f"{left / 60:,.0f} min"
        return f"{text}, about {shown} left"

    def advance_by(self, amount: float) -> None:
        """Count some work, and tell the listener if that is due."""
        self.done, now, outermost = self.done + amount, time.monotonic(), self.chain[0]
        if self._first_step is None and amount:
            self._first_step = now, self.done
        if (
            now - outermost.began >= QUIET_SECONDS
            and now - outermost.shown_at >= SECONDS_BETWEEN_CALLS
        ):
            outermost.shown_at = now
            _listener.get()(self)

    def restart_pace(self) -> None:
        """Leave the time so far out of its estimate, and out of those of the tasks around it."""
        for each in self.chain:
            each._first_step = None

    def __str__(self) -> str:
        return "; ".join(f"{each.description}: {each.status}" for each in self.chain)


def _on_a_terminal(task: Task) -> None:
    """The default listener: one line on a terminal or in a notebook, and nothing in a log."""
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        width = shutil.get_terminal_size().columns - 1
        line = "" if task.ended else str(task)[-width:]
        sys.stderr.write(f"\r{line:{width}}\r")
        sys.stderr.flush()


_listener = contextvars.ContextVar[Callable[[Task], None]]("listener", default=_on_a_terminal)
_task = contextvars.ContextVar[Task | None]("task", default=None)


@contextlib.contextmanager
def listening(listener: Callable[[Task], None]) -> Iterator[None]:
    """Within the block, call `listener` a few times a second for work that takes long.

    It gets the task that advanced, and at last the outermost one, when that has ended.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def working(description: str, total: float = 0, unit: str = "") -> Iterator[Task]:
    """Begin a task, which `advance_by` then counts towards. It can also decorate a function."""
    task = Task(description, total, unit, _task.get())
    token = _task.set(task)
    try:
        yield task
    finally:
        _task.reset(token)
        task.ended = True
        if task.shown_at:
            _listener.get()(task)


@contextlib.contextmanager
def reported(description: str) -> Iterator[Callable[[int, int], None]]:
    """Begin a task, and yield the function that moves it: an `on_progress` argument."""
    with working(description, 1) as task:

        def move(done: int, total: int) -> None:
            task.total = total
            task.advance_by(done - task.done)

        yield move


def unheard() -> contextlib.AbstractContextManager[None]:
    """Show nothing of the work in the block. It is for workers, which share a terminal."""
    return listening(lambda _: None)


def advance_by(amount: float) -> None:
    """Count some work towards the innermost task, if there is one."""
    if (task := _task.get()) is not None:
        task.advance_by(amount)
