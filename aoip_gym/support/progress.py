"""Progress of long work. The work reports it here, and one line on standard error shows it."""

import contextlib
import contextvars
import math
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

QUIET_SECONDS = 2.0  # Work that ends sooner is never shown.
SECONDS_BETWEEN_CALLS = 0.25
FIRST_LINE_SECONDS = 5.0  # In a log.
_MOST_SECONDS_BETWEEN_LINES = 60.0

COMPILING = "Compiling, which happens only the first time"


@dataclass(eq=False)
class Activity:
    """One piece of work, and how far it is.

    Attributes:
        total: 0 if nobody can know it beforehand.
        unit: What is counted, if those differ in length, so that they give no estimate of time.
        parent: The task that this one is a part of.
    """

    description: str
    total: float = 0
    unit: str = ""
    parent: "Activity | None" = None
    done: float = 0.0
    ended: bool = False
    began: float = field(default_factory=lambda: time.monotonic())
    shown_at: float = 0.0
    # The pace counts from the first step's end, since that step may have compiled kernels.
    _first_step: tuple[float, float] | None = None

    @property
    def chain(self) -> list["Activity"]:
        """The outermost task, and so on down to this one."""
        if self.parent is None:
            return [self]
        return [*self.parent.chain, self]

    @property
    def status(self) -> str:
        """How far it is, and how long the rest should take if that can be said."""
        if not self.total:
            return f"{_duration(time.monotonic() - self.began)} so far"
        if self.unit:
            return f"{self.done:,.0f} of {self.total:,.0f} {self.unit}"
        text = f"{math.floor(100 * min(self.done / self.total, 1))}%"
        if self._first_step is None:
            return text
        since, before = self._first_step
        if not before < self.done < self.total:
            return text
        left = (time.monotonic() - since) * (self.total - self.done) / (self.done - before)
        return f"{text}, about {_duration(left)} left"

    def advance_by(self, amount: float) -> None:
        """Count some work, and tell the listener if that is due."""
        self.done += amount
        now = time.monotonic()
        outermost = self.chain[0]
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
        """The whole work, and the innermost part that says something: how far it is, or why."""
        whole, *parts = self.chain
        if not parts:
            return f"{whole.description}: {whole.status}"
        telling = [each for each in parts if each.total or each.description == COMPILING]
        part = (telling or parts)[-1]
        if whole.total or part.total:
            return f"{whole.description}: {whole.status}; {part.description}: {part.status}"
        return f"{whole.description}: {whole.status}; {part.description}"


def _duration(seconds: float) -> str:
    return f"{math.ceil(seconds)} s" if seconds < 120 else f"{seconds / 60:,.0f} min"


class _Display:
    """One line that is rewritten on a terminal or in a notebook, and leaves nothing behind.

    A log gets nothing, but for the lines `of_a_command`, which come ever more rarely.
    """

    def __init__(self) -> None:
        self.log_began: float | None = None
        self.logged_at = 0.0
        self._width = 0  # Of the text on the terminal.

    def __call__(self, task: Activity) -> None:
        if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            self.write("" if task.ended else str(task))
        elif self.log_began is not None and not task.ended and not 0 < task.total <= task.done:
            pause = min(self.logged_at - self.log_began, _MOST_SECONDS_BETWEEN_LINES)
            if time.monotonic() - self.logged_at >= max(pause, FIRST_LINE_SECONDS):
                self.logged_at = time.monotonic()
                print(task, file=sys.stderr, flush=True)

    def write(self, text: str) -> None:
        if text or self._width:
            room = max(shutil.get_terminal_size().columns - 1, 4)
            line = text if len(text) <= room else f"...{text[3 - room :]}"
            covered = min(self._width, room)
            self._width = 0  # The write may go through a _SharedTerminal, which calls this again.
            sys.stderr.write(f"\r{line:{covered}}\r")
            sys.stderr.flush()
            self._width = len(line)


class _SharedTerminal:
    """Standard error, on which other text first wipes the line. The next report draws it again."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> Any:
        _display.write("")
        return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


_display = _Display()
_listener = contextvars.ContextVar[Callable[[Activity], None]]("listener", default=_display)
_task = contextvars.ContextVar[Activity | None]("task", default=None)


@contextlib.contextmanager
def of_a_command() -> Iterator[None]:
    """Within the block, also show progress in a log, and keep it clear of the other messages."""
    _display.log_began = _display.logged_at = time.monotonic()
    shared: Any = _SharedTerminal(sys.stderr) if sys.stderr.isatty() else sys.stderr
    try:
        with contextlib.redirect_stderr(shared):
            yield
    finally:
        _display.log_began = None


def is_working() -> bool:
    """Whether a task has begun and not ended."""
    return _task.get() is not None


@contextlib.contextmanager
def listening(listener: Callable[[Activity], None]) -> Iterator[None]:
    """Within the block, call `listener` a few times a second for work that takes long.

    It gets the task that advanced, and at last the outermost one, when that has ended.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def working(description: str, total: float = 0, unit: str = "") -> Iterator[Activity]:
    """Begin a task, which `advance_by` then counts towards. It can also decorate a function."""
    task = Activity(description, total, unit, _task.get())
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
