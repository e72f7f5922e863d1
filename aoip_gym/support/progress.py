"""Progress of long work. The work reports it here, and whoever wants to show it listens."""

import contextlib
import contextvars
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

QUIET_SECONDS = 2.0  # Work that ends sooner is never shown.


@dataclass(eq=False)
class Task:
    """One piece of work, and how far it is."""

    description: str
    total: float
    done: float = 0.0
    ended: bool = False
    began: float = field(default_factory=time.monotonic)
    shown_at: float = 0.0

    def __str__(self) -> str:
        share = min(self.done / self.total, 1.0)
        left = (time.monotonic() - self.began) * (1 - share) / max(share, 1e-9)
        return f"{self.description}: {share:.0%}" + f", about {left:,.0f} s left" * (share > 0)


def _on_a_terminal(task: Task) -> None:
    """The default listener: one line on a terminal or in a notebook, and nothing in a log."""
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        sys.stderr.write("\r" + ("" if task.ended else str(task)).ljust(79) + "\r")
        sys.stderr.flush()


_listener = contextvars.ContextVar[Callable[[Task], None]]("listener", default=_on_a_terminal)
_task = contextvars.ContextVar[Task | None]("task", default=None)


@contextlib.contextmanager
def listening(listener: Callable[[Task], None]) -> Iterator[None]:
    """Within the block, call `listener` a few times a second for work that takes long."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def working(description: str, total: float) -> Iterator[Task]:
    """Begin a task, which `advance_by` then counts towards."""
    task = Task(description, total)
    token = _task.set(task)
    try:
        yield task
    finally:
        _task.reset(token)
        task.ended = True
        if task.shown_at:
            _listener.get()(task)


def advance_by(amount: float) -> None:
    """Count some work towards the innermost task, if there is one."""
    if (task := _task.get()) is None:
        return
    task.done, now = task.done + amount, time.monotonic()
    if now - task.began > QUIET_SECONDS and now - task.shown_at > 0.25:
        task.shown_at = now
        _listener.get()(task)
