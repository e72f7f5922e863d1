"""The `aoip` command. Each subcommand has a module here."""

import atexit
import contextlib
import functools
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cyclopts import App, CoercionError, CycloptsError, Parameter, UnusedCliTokensError

from aoip_gym import __version__
from aoip_gym.cli import interrupts
from aoip_gym.support import progress
from aoip_gym.support.checks import InputError, MissingExtraError
from aoip_gym.support.early_interrupt import INTERRUPTED_STATUS
from aoip_gym.support.paths import user_path

_COMMANDS = (
    "fit",
    "evaluate",
    "train",
    "bound",
    "solve",
    "reproduce",
    "render",
    "sweep",
    "benchmark",
)


def _app(arguments: Sequence[str] = ()) -> App:
    """The parser. If the arguments name a command, it has only that, to start sooner."""
    app = App(
        name="aoip",
        help="Schedule wireless sensors so that processed information stays fresh.",
        version=__version__,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    named = [name for name in _COMMANDS if name in arguments[:1]]
    for order, name in enumerate(named or _COMMANDS):
        module = importlib.import_module(f"{__name__}.{name}")
        app.command(_expanding_home(module.command), name=name, sort_key=order)
    return app


def _expanding_home(command: Callable[..., Any]) -> Callable[..., Any]:
    """Expand ``~`` in each of a command's paths. A shell leaves it alone in ``--out=~/x``."""

    @functools.wraps(command)
    def run(**flags: Any) -> Any:
        paths = {name: user_path(name, x) for name, x in flags.items() if isinstance(x, Path)}
        return command(**flags | paths)

    return run


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 after a user's mistake, which gets one line."""
    on_interrupt: contextlib.AbstractContextManager[None] = contextlib.nullcontext()
    if arguments is None:  # The process is ours, so the collector may pass over what is loaded.
        gc.freeze()
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        arguments = sys.argv[1:]
        on_interrupt = interrupts.ending_promptly()
    warn_once = functools.cache(_complain)  # Each policy's run may give the same warning.
    try:
        with on_interrupt, warnings.catch_warnings(), progress.of_a_command():
            warnings.showwarning = lambda message, *_, **__: warn_once(f"warning: {message}")
            return _app(arguments)(arguments, exit_on_error=False, print_error=False) or 0
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, MissingExtraError, CycloptsError, OSError) as error:
        _complain(_explain(error))
        return 2
    except KeyboardInterrupt as interrupt:
        _complain("; ".join(["interrupted", *interrupt.args]))
        return INTERRUPTED_STATUS


def _complain(message: str) -> None:
    print("aoip:", *message.splitlines(), file=sys.stderr)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, UnusedCliTokensError) and error.unused_tokens:
        stray = error.unused_tokens[0]
        return f"{stray!r} follows no option that takes it; a network is given as --network NAME"
    if isinstance(error, CoercionError) and error.target_type in (int, float):
        return f"{error} Write plain numbers, and put spaces between several."
    return str(error)
