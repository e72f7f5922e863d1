"""The random networks that the shipped agent learns from."""

from typing import Any, NamedTuple

import numpy as np

from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network

_LOSSY = (0.15, 1.0)

PLAIN = (
    NetworkGenerator(3, load=(0.4, 2.0)),
    NetworkGenerator(2, load=(0.1, 1.2), success_probabilities=(0.3, 1.0), on_busy="preempt"),
    NetworkGenerator(20, load=(0.3, 2.5)),
    NetworkGenerator(4, load=(0.2, 2.0), success_probabilities=_LOSSY),
    NetworkGenerator(5, load=(0.4, 2.5)),
    NetworkGenerator(100, load=(0.5, 3.0)),
    NetworkGenerator(6, load=(0.15, 1.5), success_probabilities=_LOSSY, on_busy="queue"),
    NetworkGenerator(8, load=(0.3, 2.0)),
    NetworkGenerator(10, load=(0.5, 8.0), weights=(0.1, 20.0)),
    NetworkGenerator(5, load=(0.2, 1.5), success_probabilities=_LOSSY, on_busy="preempt"),
    NetworkGenerator(45, load=(0.4, 2.0)),
    NetworkGenerator(6, load=(0.3, 2.0), on_busy="queue"),
    NetworkGenerator(20, load=(0.2, 1.5), success_probabilities=_LOSSY),
    NetworkGenerator(2, load=(0.1, 1.2), success_probabilities=_LOSSY, on_busy="queue"),
    NetworkGenerator(12, load=(0.15, 1.2), success_probabilities=_LOSSY, on_busy="preempt"),
    NetworkGenerator(200, load=(0.5, 3.0)),
    NetworkGenerator(4, load=(0.4, 2.0)),
)
"""The kinds of network without model options."""

WITH_OPTIONS = (
    *((3, "drop"), (20, "preempt"), (2, "queue"), (4, "drop"), (100, "drop"), (3, "preempt")),
    *((8, "queue"), (2, "drop"), (45, "queue"), (4, "preempt"), (12, "drop"), (3, "queue")),
    *((150, "preempt"), (3, "drop"), (30, "drop"), (2, "preempt"), (6, "drop"), (4, "queue")),
)
"""The size and `on_busy` of each kind of network with them."""

OPTIONS = ("tails", "periods", "arrivals", "bursts", "requirements")


def mixed_network(size: int, on_busy: str, seed: int) -> Network:
    """A random network with a random mix of `OPTIONS`. Half of them are lossy."""
    rng = np.random.default_rng([size, seed])
    count = rng.choice([1, 2, 3, 4, 5], p=[0.45, 0.3, 0.13, 0.07, 0.05])
    options = rng.choice(OPTIONS, count, replace=False).tolist()
    ranges: dict[str, dict[str, Any]] = {
        "tails": {"tail_probabilities": (0.02, 0.3), "tail_factors": (2, 8)},
        "periods": {"sample_periods": (1, int(max(6, size * rng.uniform(0.3, 1.5))))},
        "arrivals": {"sample_probabilities": (0.2, 1.0)},
        "bursts": {"burst_lengths": (3, 15), "success_probabilities": (0.4, 0.95)},
        "requirements": {"min_throughputs": (0, min(2 / size, 1)), "demand": (0.5, 0.9)},
    }
    chosen: dict[str, Any] = {"success_probabilities": (0.3, 1.0) if rng.random() < 0.5 else 1}
    for name in options:
        chosen |= ranges[name]
    return NetworkGenerator(size, load=(0.4, 2.0), on_busy=on_busy, **chosen).sample(rng)


class SharingKind(NamedTuple):
    """The arguments of `sharing_network`, but for the seed."""

    size: int
    channels: int
    on_busy: str
    scale: int


SHARING = (
    SharingKind(4, 1, "drop", 1),
    SharingKind(12, 2, "drop", 1),
    SharingKind(3, 1, "queue", 1),
    SharingKind(24, 3, "drop", 2),
    SharingKind(6, 2, "preempt", 1),
    SharingKind(8, 1, "drop", 2),
    SharingKind(16, 2, "queue", 1),
    SharingKind(5, 1, "drop", 1),
    SharingKind(30, 2, "drop", 6),
    SharingKind(6, 2, "drop", 1),
    SharingKind(12, 1, "preempt", 1),
    SharingKind(10, 1, "drop", 1),
)
"""The kinds of network whose nodes share channels or processors."""


def sharing_network(size: int, channels: int, on_busy: str, scale: int, seed: int) -> Network:
    """A random network whose nodes share processors, or transmit for long, or both.

    A third of them also have other options. `scale` stretches all the times.
    """
    rng = np.random.default_rng([size, channels, scale, seed])
    chosen: dict[str, Any] = {"success_probabilities": (0.5, 1.0) if rng.random() < 0.6 else 1}
    chosen["processing_times"] = scale, scale * int(rng.integers(6, 25))
    contended = rng.choice(["processors", "both", "channels"], p=[0.3, 0.45, 0.25])
    if contended != "channels":
        fewest = 2 if size > 4 else 1
        chosen["processors"] = fewest, max(size // 3, 2)
    if contended != "processors":
        chosen["transmission_times"] = 1, scale * int(rng.integers(2, 6))
    ranges: list[dict[str, Any]] = [
        {"time_spread": (0.1, 0.3)},
        {"time_spread": (0.1, 0.3), "foresight": False},
        {"burst_lengths": (3 * scale, 10 * scale), "success_probabilities": (0.6, 0.95)},
        {"sample_periods": (1, 8 * scale)},
        {"penalties": ["power 2", "power 1.5"]},
        {"battery_sizes": {4, None}, "harvest_probabilities": (0.2, 0.5)},
    ]
    if rng.random() < 1 / 3:
        chosen |= ranges[rng.integers(len(ranges))]
    return NetworkGenerator(size, channels=channels, on_busy=on_busy, **chosen).sample(rng)
