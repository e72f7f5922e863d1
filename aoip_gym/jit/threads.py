"""Splitting kernels' work between two threads.

Numba's own thread pools abort or hang after a fork, or compete with torch's OpenMP runtime.
A plain Python thread that runs a kernel without the GIL does neither.
"""

import functools
import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from aoip_gym.support.cores import usable_cores
from aoip_gym.support.progress import advance_by

Item = TypeVar("Item")
Result = TypeVar("Result")

MIN_NODES_TO_SPLIT = 150_000  # Below this, waking the thread costs more than it saves.


@functools.cache
def _helper(process_id: int) -> ThreadPoolExecutor | None:
    """This process's helper thread. A forked child has a new id, and so starts its own."""
    if not _has_two_cores():
        return None
    return ThreadPoolExecutor(1, thread_name_prefix=f"aoip-{process_id}")


def _has_two_cores() -> bool:
    return usable_cores() > 1 and os.environ.get("NUMBA_NUM_THREADS") != "1"


def map_on_two_threads(
    function: Callable[[Item], Result], items: Sequence[Item], worthwhile: bool = True
) -> list[Result]:
    """The results in order. Each counts as one step of the present task."""
    pool = ThreadPoolExecutor(2)
    results = []

    def collect(coming: Iterable[Result]) -> None:
        for result in coming:
            results.append(result)
            advance_by(1)

    try:
        # The first call may compile, which only the main thread can be interrupted in.
        collect(map(function, items[:1]))
        if worthwhile and _has_two_cores():
            collect(pool.map(function, items[1:]))
        else:
            collect(map(function, items[1:]))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return results


class Split:
    """Runs a kernel on two parts of ``range(count)`` at once.

    The helper should end just before the caller, who then need not sleep. The border between the
    parts follows that, since the helper's delay and the cores' speeds vary.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._share = 0.55  # The caller's.

    def run(self, kernel: Callable[..., object], *arguments: Any) -> None:
        """Call ``kernel(start, stop, *arguments)`` for each part."""
        helper = _helper(os.getpid())
        count = self._count
        if helper is None:
            kernel(0, count, *arguments)
            return
        border = math.ceil(self._share * count)
        other_part = helper.submit(kernel, border, count, *arguments)
        try:
            kernel(0, border, *arguments)
        finally:
            change = -0.002 if other_part.done() else 0.01
            self._share = min(max(self._share + change, 0.3), 0.8)
            if other_part.cancel():  # The other core is occupied.
                kernel(border, count, *arguments)
            else:
                other_part.result()
