"""Networks as they are measured: whole commands, and how their cost grows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aoip_gym.experiments.benchmark.starting import process
from aoip_gym.experiments.benchmark.timing import Row, race, seconds, slower
from aoip_gym.files.networks import save_network
from aoip_gym.network import Network

_WITH_PEAK = """
import resource, sys
from aoip_gym.cli import main
assert main(sys.argv[1:]) == 0
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / (1e9 if sys.platform == "darwin" else 1e6))
"""
# A fitted time: multiples of the typical one, with their chances.
_MULTIPLES = np.r_[np.linspace(0.75, 1.25, 10), 1.6, 1.9, 2.2, 2.5, 2.9, 3.4]
_CHANCES = [0.095] * 10 + [0.01] * 4 + [0.0075, 0.0025]


def site(size: int, on_busy: str, periods: tuple[int, ...] = (33, 100)) -> Network:
    """Different nodes with 1 ms slots, times of 20 to 300, sampling clocks and bursty links."""
    rng = np.random.default_rng(size)
    clocks = rng.choice(periods, size)
    times = np.rint(np.outer(rng.uniform(27, 88, size), _MULTIPLES)).astype(int).tolist()
    return Network(
        [dict(zip(each, _CHANCES, strict=True)) for each in times],
        rng.uniform(1, 10, size),
        success_probabilities=rng.uniform(0.7, 0.96, size),
        burst_lengths=rng.uniform(5, 50, size),
        sample_periods=clocks,
        sample_phases=rng.integers(clocks),
        on_busy=on_busy,
    )


def _timed(*arguments: str) -> tuple[float, float]:
    """A command's seconds and its peak memory in GB."""
    work, printed = process("-c", _WITH_PEAK, *arguments), []
    return seconds(lambda: printed.append(work())), float(printed[0].stdout.split()[-1])


def commands(rounds: int) -> Iterator[Row]:
    """Commands at real size"""
    evaluate = "evaluate", "--agent", "pretrained", "--network"
    networks = {
        "8 nodes that drop": site(8, "drop", (33, 100, 1000)),
        "20 with queues": site(20, "queue"),
        "50 that preempt": site(50, "preempt"),
        "500 that preempt": site(500, "preempt"),
    }
    bursts = Network([30, 50], success_probabilities=0.99, burst_lengths=300)
    with tempfile.TemporaryDirectory() as folder:
        lines: dict[str, tuple[str, ...]] = {"aoip evaluate, edge-20": (*evaluate, "edge-20")}
        for name, network in [*networks.items(), ("bursts of 300", bursts)]:
            save_network(network, path := Path(folder, f"{name}.json"))
            start = evaluate if name in networks else ("bound", "--network")
            lines[f"aoip {start[0]}, {name}"] = (*start, str(path))
        for name in ("edge-20", "plant-6"):  # Between them they compile every kernel.
            process("-m", "aoip_gym", *evaluate, name)()
        (reference,) = race(3, process("-m", "aoip_gym", *evaluate, "paper-45"))
        found = {name: _timed(*line) for name, line in lines.items()}
    for name, (taken, peak) in found.items():
        if "500" in name:
            yield slower(f"{name}, against 50", taken, found[name.replace("500", "50")][0], 12)
        else:
            yield slower(f"{name}, against paper-45", taken, reference, 3)
        yield Row(f"{name}, memory", "", peak, "GB", 1)
