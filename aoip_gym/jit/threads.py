"""Splitting kernels' work between two threads.

Numba's own thread pools abort or hang after a fork, or compete with torch's OpenMP runtime.
A plain Python thread that runs a kernel without the GIL does neither.
"""

import functools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from aoip_gym.support.cores import usable_cores
from aoip_gym.support.progress import advance_by, unheard

Item = TypeVar("Item")
Result = TypeVar("Result")

MIN_NODES_TO_SPLIT = 150_000  # Below this, waking the thread costs more than it saves.


@functools.cache
def _helper(process_id: int) -> ThreadPoolExecutor | None:
    """This process's helper thread. A forked child has a new id, and so starts its own."""
    if not has_two_cores():
        return None
    return ThreadPoolExecutor(1, thread_name_prefix=f"aoip-{process_id}")


def has_two_cores() -> bool:
    """Whether there is a second core, and the user has not asked for one thread."""
    return usable_cores() > 1 and os.environ.get("NUMBA_NUM_THREADS") != "1"


def map_on_two_threads(
    function: Callable[[Item], Result], items: Sequence[Item], worthwhile: bool = True
) -> list[Result]:
    """The results in order. Each counts as one step of the present task.

    The caller works from the front and the helper from the back, until they meet.
    """
    helper = _helper(os.getpid()) if worthwhile else None
    offered: dict[int, Future[Result]] = {}
    results = []
    try:
        if helper is not None:
            for place in reversed(range(1, len(items))):
                offered[place] = helper.submit(_quietly, function, items[place])
        for place, item in enumerate(items):
            if place in offered and not offered[place].cancel():
                results.append(offered[place].result())
            else:
                results.append(function(item))
            advance_by(1)
    finally:
        for future in offered.values():
            future.cancel()
    return results


def _quietly(function: Callable[[Item], Result], item: Item) -> Result:
    with unheard():
        return function(item)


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
