"""This process's memory: how much it may use, and when it is freed."""

import contextlib
import ctypes
import gc
import math
import os
from collections.abc import Iterator
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """The least of the machine's bytes and any limit on this process. Infinite if none is known."""
    limits = [math.inf]
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows has neither.
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(each for each in limits if each > 0)


def return_freed_memory() -> None:
    """Linux's C library keeps what arrays of a few megabytes have freed, until it is asked."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


@contextlib.contextmanager
def without_collector() -> Iterator[None]:
    """For importing and compiling, whose many new objects would keep the garbage collector busy."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            if not gc.get_freeze_count():
                gc.freeze()  # Now they count as old, or the next collection would walk them all.
                gc.unfreeze()
            gc.enable()
