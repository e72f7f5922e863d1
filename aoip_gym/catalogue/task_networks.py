"""The networks that were made for "suite-hard" and "suite-unseen"."""

from typing import Any

from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network

_HARD: dict[str, dict[str, Any]] = {}

# The size and the seed of each draw. Nothing of ours may be trained or tuned on these.
_UNSEEN = {
    f"unseen-{size}{letter}": (size, 3_000_000 + 10 * size + number)
    for size in (6, 12, 24)
    for number, letter in enumerate("abcd")
}

TASK_NETWORKS = (*_HARD, *_UNSEEN)


def unseen_generator(size: int) -> NetworkGenerator:
    """Lossy sensors, some with a sampling clock, that share channels and an edge server."""
    return NetworkGenerator(
        size,
        processing_times=(1, 16),
        success_probabilities=(0.5, 1),
        sample_periods={1, 4, 8},
        transmission_times=(1, 3),
        channels=size // 6,
        processors=(size // 6, size // 2),
    )


def task_network(name: str) -> Network:
    """The network with this name, which is one of `TASK_NETWORKS`."""
    if name in _HARD:
        return Network(**_HARD[name])
    size, seed = _UNSEEN[name]
    return unseen_generator(size).sample(seed)
