"""The `aoip` command. Each subcommand has a module here."""

import os
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CoercionError, CycloptsError, Parameter, UnusedCliTokensError

from aoip_gym import __version__
from aoip_gym.cli import benchmark, bound, evaluate, fit, render, reproduce, solve, sweep, train
from aoip_gym.support.checks import InputError, MissingExtraError


def _app() -> App:
    app = App(
        name="aoip",
        help="Schedule wireless sensors so that processed information stays fresh.",
        version=__version__,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    modules = (fit, evaluate, train, bound, solve, reproduce, render, sweep, benchmark)
    for order, module in enumerate(modules):
        app.command(module.command, name=module.__name__.rpartition(".")[2], sort_key=order)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 after a user's mistake, which gets one line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            return _app()(arguments, exit_on_error=False, print_error=False) or 0
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, MissingExtraError, CycloptsError, OSError) as error:
        _complain(_explain(error))
        return 2
    except KeyboardInterrupt as interrupt:
        _complain("; ".join(["interrupted", *interrupt.args]))
        return 130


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
