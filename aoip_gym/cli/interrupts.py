"""Making Ctrl-C end a command at once, even while Numba compiles.

Python sees a signal only when LLVM returns, which can take seconds. And if it then raises
KeyboardInterrupt in one of LLVM's callbacks, that is dropped, and the compiler fails later or goes
on. In those cases the process ends without unwinding. That is safe, since the kernel cache and
every file that we write appear whole by a rename.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, NoReturn

from aoip_gym.jit.compile_events import is_compiling
from aoip_gym.support.early_interrupt import INTERRUPTED_STATUS, end_at_once

_POLL_SECONDS = 0.5
_SECONDS_TO_UNWIND = 10  # A sweep may have a cluster's jobs to cancel.

_leaving = threading.Lock()


def leave(*advice: str) -> NoReturn:
    """Say that the command was interrupted, and end the process without waiting for threads."""
    with _leaving:
        try:
            print("; ".join(["aoip: interrupted", *advice]), file=sys.stderr, flush=True)
            sys.stdout.flush()
        finally:
            os._exit(INTERRUPTED_STATUS)


@contextlib.contextmanager
def ending_promptly() -> Iterator[None]:
    """After Ctrl-C in the block, `leave`, whatever becomes of the KeyboardInterrupt."""
    signals, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())
    interrupted = threading.Event()

    def watch() -> None:
        while (numbers := signals.recv(64)) and signal.SIGINT not in numbers:
            pass
        deadline = time.monotonic() + _SECONDS_TO_UNWIND
        while numbers:
            time.sleep(_POLL_SECONDS)
            if is_compiling() or time.monotonic() > deadline:
                leave()

    def on_interrupt(*_: Any) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    def on_dropped(dropped: Any) -> None:
        if interrupted.is_set() and isinstance(dropped.exc_value, KeyboardInterrupt):
            leave()
        sys.__unraisablehook__(dropped)

    threading.Thread(target=watch, daemon=True).start()
    if signal.getsignal(signal.SIGINT) in (signal.default_int_handler, end_at_once):
        signal.signal(signal.SIGINT, on_interrupt)
    sys.unraisablehook = on_dropped
    advice: tuple[str, ...] = ()
    try:
        yield
    except KeyboardInterrupt as interrupt:
        advice = interrupt.args
        raise
    finally:
        if interrupted.is_set():
            leave(*advice)
        signal.set_wakeup_fd(-1)
        sender.close()
