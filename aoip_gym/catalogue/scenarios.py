"""Named networks, and the one place that turns a name or a path into a network."""

import dataclasses
import os
import re
import warnings
from pathlib import Path
from typing import Any

from aoip_gym.catalogue.suite import SUITES, TASKS
from aoip_gym.catalogue.task_networks import TASK_NETWORKS, task_network
from aoip_gym.files.networks import read_network
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError, choice, no_unknown_arguments, show, suggest

NetworkLike = Network | str | os.PathLike[str]

FIELDS = tuple(each.name for each in dataclasses.fields(Network))


def _groups(count: int) -> dict[str, Any]:
    return {
        "processing_times": [24, 152, 70, 37, 54] * count,
        "weights": [4.1, 7.2, 1.1, 3.0, 1.4] * count,
    }


def _tailed(times: list[int], chance: float, factor: int) -> list[dict[int, float]]:
    return [{time: round(1 - chance, 9), factor * time: chance} for time in times]


_MIXED: dict[str, Any] = {"processing_times": [3, 5, 5, 2], "weights": [7, 15, 12, 11]}
_LOSSY = _MIXED | {"success_probabilities": [0.9, 0.3, 0.6, 0.8]}
_TAIL = _MIXED | {"processing_times": _tailed(_MIXED["processing_times"], 0.1, 8)}

# Four sites, each with a camera, a microphone, a vibration probe, a radar and a door.
_EDGE = {
    "names": [
        f"{kind}-{site}" for site in "abcd" for kind in ("cam", "mic", "vib", "radar", "door")
    ],
    "processing_times": [{12: 0.85, 16: 0.1, 48: 0.05}, {6: 0.9, 24: 0.1}, 8, 10, 2] * 4,
    "weights": [10, 4, 3, 8, 1, 8, 5, 2, 6, 2, 12, 3, 4, 7, 1, 6, 4, 2, 9, 3],
    "success_probabilities": [0.95, 0.9, 0.85, 0.7, 0.8] * 2 + [0.9, 0.8, 0.75, 0.6, 0.7] * 2,
    "burst_lengths": [None, None, None, 12, None] * 4,
    "sample_periods": [4, 1, 10, 1, 1] * 4,
    "sample_phases": [phase for site in range(4) for phase in (site, 0, 2 * site, 0, 0)],
    "sample_probabilities": [1, 1, 1, 1, 0.2] * 4,
    "min_throughputs": [0, 0.055, 0, 0, 0] * 4,
}

_SERVER: dict[str, Any] = {"weights": [20, 10, 3, 3], "processors": 2}


def _measured(typical: int) -> dict[int, float]:
    """A processing time as logs show it: a spread around the typical one, and a thin tail."""
    spread = {0.8: 0.2, 0.9: 0.25, 1: 0.25, 1.15: 0.25, 1.7: 0.04, 2.5: 0.01}
    return {round(typical * factor): chance for factor, chance in spread.items()}


# Made-up networks at the size of measurements with 1 ms slots.
_PLANT = {
    "names": ["gate-cam", "belt-cam", "arm-cam", "lidar", "meter", "thermal"],
    "processing_times": [_measured(typical) for typical in (30, 45, 80, 60, 24, 110)],
    "weights": [9, 6, 8, 4, 1, 2],
    "success_probabilities": [0.95, 0.8, 0.9, 0.75, 0.85, 0.9],
    "burst_lengths": [10, 30, 15, 40, 20, 25],
    "sample_periods": [33, 33, 100, 100, 1000, 250],
    "sample_phases": [0, 12, 40, 75, 300, 90],
}
_SERVER_40 = {  # Trackers, detectors and cameras.
    "processing_times": [_measured(20)] * 24 + [_measured(60)] * 8 + [_measured(160)] * 8,
    "weights": [10, 8, 6] * 8 + [5, 3] * 4 + [3, 2] * 4,
    "success_probabilities": [0.95, 0.9, 0.85, 0.8] * 10,
    "burst_lengths": [10, 20, 30, 40] * 10,
    "channels": 3,
    "transmission_times": [4] * 24 + [12] * 8 + [30] * 8,
    "processors": 6,
}

_TRIPLE: dict[str, Any] = {name: entries * 3 for name, entries in _MIXED.items()}
_EVEN_LEVELS = {0.1: 1 / 3, 0.5: 1 / 3, 0.9: 1 / 3}
_DRIFT = {"fading": _EVEN_LEVELS, "coherence_times": 1000, "known_fading": False}

SCENARIOS: dict[str, dict[str, Any]] = {
    "paper-example": {"processing_times": [2, 2, 4], "weights": [20, 5, 1]},
    "paper-max-age": {"processing_times": [2] + [16] * 8},
    "mixed-4": _MIXED,
    "lossy-4": _LOSSY,
    "lossy-queue-6": {
        "processing_times": [8, 12, 16, 20, 24, 30],
        "weights": [10, 2, 6, 1, 8, 3],
        "success_probabilities": [0.3, 0.8, 0.2, 0.6, 0.25, 0.4],
        "on_busy": "queue",
    },
    "lossy-20": {**_groups(4), "success_probabilities": [0.3, 0.5, 0.7, 0.9] * 5},
    "tail-3": {"processing_times": _tailed([1, 2, 2], 0.2, 5), "weights": [7, 15, 12]},
    "tail-4": _TAIL,
    "tail-preempt-4": _TAIL | {"on_busy": "preempt"},
    "periodic-4": _MIXED | {"sample_periods": [4, 6, 4, 3]},
    "arrivals-4": _MIXED
    | {"success_probabilities": 0.8, "sample_probabilities": [0.3, 0.4, 0.25, 0.5]},
    "bursty-4": _MIXED | {"success_probabilities": [0.9, 0.5, 0.6, 0.8], "burst_lengths": 10},
    "throughput-4": _LOSSY | {"min_throughputs": [0.25, 0.05, 0.05, 0.25]},
    "edge-20": _EDGE,
    "channels-4": _LOSSY | {"channels": 2},
    "long-4": _MIXED | {"transmission_times": [1, 4, 2, 1]},
    "server-4": _SERVER | {"processing_times": [1, 2, 16, 16]},
    "uplink-4": _SERVER | {"processing_times": [1, 2, 8, 8], "transmission_times": [1, 1, 3, 3]},
    "square-4": _MIXED | {"penalties": "power 2"},
    "deadline-4": _LOSSY | {"penalties": [f"deadline {age}" for age in (10, 16, 14, 7)]},
    "battery-2": {
        "processing_times": [3, 5],
        "weights": [7, 15],
        "success_probabilities": [0.9, 0.6],
        "battery_sizes": [3, 2],
        "harvest_probabilities": [0.2, 0.3],
    },
    "unforeseen-3": {
        "processing_times": [{2: 0.5, 3: 0.5}, {1: 0.5, 3: 0.5}, {3: 0.5, 5: 0.5}],
        "foresight": False,
    },
    "server-12": {
        "processing_times": [2] * 8 + [18] * 4,
        "weights": [10] * 8 + [3] * 4,
        "success_probabilities": 0.9,
        "channels": 2,
        "transmission_times": [1] * 8 + [4] * 4,
        "processors": 3,
    },
    "plant-6": _PLANT,
    "server-40": _SERVER_40,
    "fading-3": {
        "processing_times": [1, 2, 3],
        "weights": [7, 15, 11],
        "fading": {0.2: 0.5, 0.9: 0.5},
        "coherence_times": 4,
    },
    "fading-12": _TRIPLE | {"fading": _EVEN_LEVELS, "coherence_times": 20},
    "drift-4": _MIXED | _DRIFT,
    "drift-12": _TRIPLE | _DRIFT,
    "outage-12": _TRIPLE | _DRIFT | {"fading": {0.02: 0.25, 0.9: 0.75}},
    "equal-10": {"processing_times": [1] * 10},
    "equal-lossy-10": {"processing_times": [1] * 10, "success_probabilities": 0.7},
    **{f"paper-{5 * count}": _groups(count) for count in range(1, 41)},
}


def load_network(source: NetworkLike, *, encoding: str | None = None, **fields: Any) -> Network:
    """Return the scenario with this name, or the network in this file.

    Args:
        source: A name such as ``"mixed-4"``, ``"bursty-4"`` or ``"paper-45"``, a task's id, the
            path of a CSV, TSV, TOML, JSON, XLSX or ODS file, or a `Network`.
        encoding: For a file that is neither Unicode nor Windows-1252.
        **fields: Arguments of `Network` that replace the source's, such as
            ``success_probabilities=0.5``, or ``burst_lengths=None`` for no bursts.
    """
    no_unknown_arguments(fields, (*FIELDS, "encoding"))
    network = _find(source, encoding)
    return dataclasses.replace(network, **fields) if fields else network


def _network_of_task(task_id: str) -> Network:
    tasks = {task.id: task for task in TASKS}
    task = tasks[choice("task", task_id, tasks)]
    if task.access:
        warnings.warn(
            f"{task.id} allows no scheduler, but here it stands for the plain {task.name}; to play "
            "the task, give its id to parallel_env, compare or `aoip sweep`",
            stacklevel=4,
        )
    return load_network(task.name)


def _find(source: NetworkLike, encoding: str | None) -> Network:
    if isinstance(source, Network):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"network must be a Network, a name or a path, not {show(source)}")
    if source in SCENARIOS:
        return Network(**SCENARIOS[str(source)])
    if source in TASK_NETWORKS:
        return task_network(str(source))
    if str(source).removeprefix("aoip_gym:").startswith("AoIP/") and not os.path.isfile(source):
        return _network_of_task(str(source).removeprefix("aoip_gym:"))
    path = Path(os.path.expanduser(source))
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return read_network(path, encoding)
    hint = suggest(source, [*SCENARIOS, *TASK_NETWORKS, *SUITES])
    if source in SUITES:
        hint = "a suite is several networks, which `compare` and `aoip sweep` run"
    if size := re.fullmatch(r"paper-(\d{1,9})", str(source)):
        nearest = min(max(5 * round(int(size[1]) / 5), 5), 200)
        hint = f"sizes go from 5 to 200 in fives; did you mean 'paper-{nearest}'?"
    raise InputError(f"unknown scenario {str(source)!r}; {hint}")
