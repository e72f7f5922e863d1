"""What a step reports beside the observation: rewards, ends and infos, each in new memory."""

import functools
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from aoip_gym.support.arrays import Bools, Floats
from aoip_gym.support.compiling import allocation_free, entry_point

FIGURES = np.dtype(
    [
        ("reward", "f8"),
        ("lower_bound", "f8"),
        ("average_aoip", "f8"),
        ("wasteful", "?"),
        ("delivered", "?"),
        ("cost", "f8"),  # The mean debt.
        ("average_penalty", "f8"),
        ("slots", "i8"),
        ("total", "f8"),
        ("total_penalty", "f8"),
    ],
    align=True,
)
"""One environment's running figures."""

EXTRAS = ("cost", "average_penalty")
"""The infos that only some networks have."""

read_first = struct.Struct("ddd??dd").unpack_from
"""The first environment's figures up to the penalty, from their bytes. It is faster than `item`."""


@allocation_free
def _transpose(figures: Any, limit: float, reals: Floats, flags: Bools) -> None:
    for env in range(len(figures)):
        own = figures[env]
        reals[0, env], reals[1, env] = own["reward"], own["lower_bound"]
        reals[2, env], reals[3, env] = own["average_aoip"], own["cost"]
        flags[0, env], flags[1, env] = own["wasteful"], own["delivered"]
        flags[2, env] = own["slots"] >= limit
    for env in range(len(figures) if len(reals) > 4 else 0):
        reals[4, env] = figures[env]["average_penalty"]


@functools.cache
def _compiled() -> Callable[..., None]:
    return entry_point(_transpose, np.zeros(0, FIGURES), 0.0, np.zeros((0, 0)), np.eye(0) > 0)


def columns_of(
    figures: Any, limit: float, extras: tuple[str, ...]
) -> tuple[Floats, Bools, dict[str, Any]]:
    """The rewards, which episodes have reached `limit`, and the infos' figures by key."""
    reals, flags = np.empty((4 + bool(extras), len(figures))), np.empty((3, len(figures)), np.bool_)
    _compiled()(figures, float(limit), reals, flags)
    infos = {
        "lower_bound": reals[1],
        "average_aoip": reals[2],
        "wasteful": flags[0],
        "delivered": flags[1],
    }
    for name in extras:
        infos[name] = reals[3 + EXTRAS.index(name)]
    return reals[0], flags[2], infos
