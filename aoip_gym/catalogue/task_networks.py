"""The networks that were made for "suite-hard" and "suite-unseen"."""

from typing import Any

from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network


def _deadlines(*ages: int) -> list[str]:
    return [f"deadline {age}" for age in ages]


def _kinds(counts: list[int], **fields: list[Any]) -> dict[str, list[Any]]:
    """Fields with an entry for each kind of node, for so many nodes of each kind."""
    return {
        name: [entry for entry, count in zip(entries, counts, strict=True) for _ in range(count)]
        for name, entries in fields.items()
    }


# Made up, and picked from random networks of each kind for the room that the rules leave.
_HARD: dict[str, dict[str, Any]] = {
    "control-4": {
        "processing_times": [3, 4, 7, 1],
        "weights": [5, 2, 7, 15],
        "transmission_times": [2, 1, 1, 3],
        "penalties": _deadlines(11, 12, 11, 14),
        "processors": 1,
    },
    "alarms-4": {
        "processing_times": [1, 2, 5, 6],
        "weights": [2, 5, 2, 2],
        "success_probabilities": [0.8, 0.9, 0.8, 0.95],
        "transmission_times": [1, 1, 1, 2],
        "penalties": _deadlines(7, 6, 13, 16),
        "processors": 2,
    },
    "frames-4": {
        "processing_times": [2, 4, 4, 2],
        "weights": [5, 5, 5, 2],
        "success_probabilities": [0.95, 0.9, 0.95, 0.9],
        "sample_periods": [4, 2, 4, 4],
        "transmission_times": [2, 1, 1, 2],
        "penalties": _deadlines(14, 15, 11, 13),
        "processors": 2,
    },
    "factory-12": {
        **_kinds(
            [4, 4, 4],
            processing_times=[2, 4, 8],
            weights=[10, 5, 2],
            transmission_times=[1, 2, 3],
            penalties=_deadlines(14, 24, 29),
        ),
        "success_probabilities": 0.98,
        "processors": 2,
    },
    "video-12": {
        **_kinds(
            [6, 4, 2],
            processing_times=[1, 5, 12],
            weights=[5, 5, 2],
            transmission_times=[1, 3, 5],
            sample_periods=[1, 8, 8],
        ),
        "channels": 2,
        "processors": 2,
    },
    "drones-12": {
        **_kinds([8, 4], processing_times=[1, 10], weights=[10, 5], transmission_times=[2, 4]),
        "penalties": "power 2",
        "channels": 2,
        "processors": 2,
    },
    "junction-16": {
        **_kinds(
            [8, 4, 4],
            processing_times=[2, 5, 9],
            weights=[5, 5, 10],
            transmission_times=[1, 2, 3],
            sample_periods=[1, 4, 8],
            penalties=_deadlines(16, 21, 26),
        ),
        "channels": 2,
        "processors": 4,
    },
    "bus-16": {
        **_kinds(
            [4, 6, 6],
            processing_times=[1, 2, 4],
            weights=[10, 5, 2],
            transmission_times=[1, 1, 3],
            penalties=_deadlines(8, 27, 42),
        ),
        "success_probabilities": 0.98,
    },
}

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
