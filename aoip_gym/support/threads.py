"""Splitting a kernel's batch between two threads.

Numba's own thread pools abort or hang after a fork, or compete with torch's OpenMP runtime.
A plain Python thread that runs a kernel without the GIL does neither.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

MIN_NODES_TO_SPLIT = 150_000  # Below this, waking the thread costs more than it saves.
_HEAD_START = 12_000  # Half the nodes that can be stepped while the thread wakes.


@functools.cache
def _helper(process_id: int) -> ThreadPoolExecutor | None:
    """This process's helper thread. A forked child has a new id, and so starts its own."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (cores or 1) < 2 or os.environ.get("NUMBA_NUM_THREADS") == "1":
        return None
    return ThreadPoolExecutor(1, thread_name_prefix=f"aoip-{process_id}")


def run_split(kernel: Callable[..., None], count: int, size: int, *arguments: Any) -> None:
    """Call ``kernel(start, stop, *arguments)`` on the two parts of ``range(count)`` at once."""
    helper = _helper(os.getpid())
    if helper is None:
        kernel(0, count, *arguments)
        return
    # The helper starts late. With the smaller part it still ends first, so we need not sleep.
    middle = count // 2 + min(count // 2, _HEAD_START // size)
    other_part = helper.submit(kernel, middle, count, *arguments)
    try:
        kernel(0, middle, *arguments)
    finally:
        if other_part.cancel():  # The other core is occupied.
            kernel(middle, count, *arguments)
        else:
            other_part.result()
