"""Solutions on disk, so that a network is solved once and not in every process."""

import functools
import inspect
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from aoip_gym.jit.kernel_cache import TOOLS, cache_named
from aoip_gym.jit.sources import source_digest
from aoip_gym.network import Network, fields_of, has_options

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_MOST_BYTES = 2 * 2**30  # The largest solutions take about a fifth of this.
_WORTH_KEEPING = 0.05  # Seconds. A generator's many small networks would only crowd others out.


def kept(source: Path, network: Network, question: str, answer: Callable[[], Result]) -> Result:
    """The answer to a question about a network, from the disk if it has been given before.

    It is used only by the very code that gave it, which is `source` and all that this imports. So
    no upgrade finds a stale one.
    """
    key = f"{source_digest(source).hex()} {TOOLS} {np.__version__} {fields_of(network)} {question}"
    cache = cache_named("solutions", _MOST_BYTES)
    result = cache.get(key)
    if result is None:
        began = time.perf_counter()
        result = answer()
        if time.perf_counter() - began > _WORTH_KEEPING:
            cache.put(key, result)
    return result


def kept_on_disk(solve: Function) -> Function:
    """Keep the results of a function of a network, whose other arguments' ``repr`` tells all."""
    source = Path(inspect.unwrap(solve).__code__.co_filename)

    @functools.wraps(solve)
    def solve_once(network: Network, *others: Any) -> Any:
        if network.on_busy == "drop" and not has_options(network):  # It has a closed form.
            return solve(network, *others)
        return kept(source, network, f"{solve.__name__} {others}", lambda: solve(network, *others))

    return cast(Function, solve_once)
