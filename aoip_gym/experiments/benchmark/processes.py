"""Whole processes, from launch to exit."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aoip_gym.catalogue.scenarios import load_network
from aoip_gym.experiments.benchmark.timing import (
    Row,
    process,
    race,
    seconds,
    seconds_and_peak,
    slower,
)
from aoip_gym.experiments.benchmark.workloads import FIRST_USES, first_step
from aoip_gym.files.networks import save_network
from aoip_gym.network import Network

# For each of `FIRST_USES`, the most on first use and afterwards, in CartPole's processes.
_TARGETS = {
    "import, make and a step": (25, 5),
    "evaluate, mixed-4": (15, 6.5),
    "evaluate, the agent, paper-45": (65, 10.5),
    "evaluate, the agent, edge-20": (60, 16),
}
_MAIN = "import sys; from aoip_gym.cli import main; sys.argv[1:] = {!r}; assert main() == 0"
# A fitted time: multiples of the typical one, with their chances.
_MULTIPLES = np.r_[np.linspace(0.75, 1.25, 10), 1.6, 1.9, 2.2, 2.5, 2.9, 3.4]
_CHANCES = [0.095] * 10 + [0.01] * 4 + [0.0075, 0.0025]


def first_uses(rounds: int) -> Iterator[Row]:
    """Starting"""
    cartpole = process(*first_step("CartPole-v1"))
    for name, (first_target, later_target) in _TARGETS.items():
        with tempfile.TemporaryDirectory() as cache:
            command = process(*FIRST_USES[name], NUMBA_CACHE_DIR=cache)
            first = seconds(command)
            later, reference = race(1 + rounds // 5, command, cartpole)
        yield slower(f"{name}, first use, against CartPole", first, reference, first_target)
        yield slower(f"{name}, afterwards, against CartPole", later, reference, later_target)


def restarts(rounds: int) -> Iterator[Row]:
    """Loading pickles"""
    imports = "import pickle; from aoip_gym import Scheduler, agents, baselines, load_network; "
    network = "load_network('edge-20', foresight=False)"
    makers = {
        "Max-Weight": "baselines.MaxWeight('paper-45')",
        "the agent": "agents.load_agent('pretrained', 'paper-45')",
        "a Scheduler with Whittle, edge-20": f"Scheduler(baselines.Whittle({network}))",
    }
    with tempfile.TemporaryDirectory() as folder:
        path = repr(str(Path(folder, "stored.pickle")))
        for name, maker in makers.items():
            # A policy is not ready until it has chosen once.
            use = "{}.choose()" if "Scheduler" in name else "Scheduler({}).choose()"
            process("-c", f"{imports}pickle.dump({maker}, open({path}, 'wb'))")()
            loading = process("-c", imports + use.format(f"pickle.load(open({path}, 'rb'))"))
            building = process("-c", imports + use.format(maker))
            loaded, built = race(1 + rounds // 5, loading, building)
            yield slower(f"loading {name}, against building it", loaded, built, 1.5)


def _site(size: int, on_busy: str, periods: tuple[int, ...] = (33, 100)) -> Network:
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


def real_size(rounds: int) -> Iterator[Row]:
    """Networks of real size"""
    networks = {
        "edge-20": load_network("edge-20"),
        "8 nodes that drop": _site(8, "drop", (33, 100, 1000)),
        "20 nodes with queues": _site(20, "queue"),
        "50 nodes that preempt": _site(50, "preempt"),
        "500 nodes that preempt": _site(500, "preempt"),
    }
    with tempfile.TemporaryDirectory() as cache:  # So that no earlier run has solved them.

        def evaluate(network: str | Path) -> tuple[float, float]:
            line = ["evaluate", "--agent", "pretrained", "--network", str(network)]
            return seconds_and_peak(_MAIN.format(line), NUMBA_CACHE_DIR=cache)

        for name in ("paper-45", "plant-6", "throughput-4"):  # They compile every kernel.
            evaluate(name)
        (reference,) = race(3, lambda: evaluate("paper-45"))
        for name, network in networks.items():
            path = Path(cache, f"{name}.json")
            save_network(network, path)
            new, peak = evaluate(path)
            yield Row(f"{name}, memory", "", peak, "GB", 1)
            if len(network) > 50:  # Its time goes into the runs, which grow with the size.
                yield slower(f"{name}, new, against paper-45", new, reference, 30)
            else:
                yield slower(f"{name}, new, against paper-45", new, reference, 3)
                yield slower(f"{name}, again, against paper-45", evaluate(path)[0], reference, 1.5)
