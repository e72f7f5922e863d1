"""Keeping a folder for one writer."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from aoip_gym.support.checks import InputError

LOCK = ".lock"


@contextlib.contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Hold an existing folder, or refuse at once if another process or thread does.

    The operating system holds the lock, and drops it when the process ends in any way. The empty
    file that a killed process leaves locks nothing.
    """
    lock = filelock.FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by another run or sweep; wait for it to end, or stop it"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it on release instead.
            (folder / LOCK).unlink()
        lock.release()
