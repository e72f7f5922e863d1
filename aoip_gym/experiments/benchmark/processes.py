"""Whole processes, from launch to exit."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aoip_gym.experiments.benchmark import timing
from aoip_gym.experiments.benchmark.timing import ID, Row, Work, process, race, seconds, slower
from aoip_gym.files.networks import save_network
from aoip_gym.network import Network

# For each command, the most on first use and afterwards, in CartPole processes of 0.2 seconds.
_COMMANDS = {
    "evaluate --network paper-45 --agent pretrained": (13 / 0.2, 2.1 / 0.2),
    "evaluate --network mixed-4": (3 / 0.2, 1.3 / 0.2),
}
_MAIN = "from aoip_gym.cli import main; assert main({!r}) == 0"
# A fitted time: multiples of the typical one, with their chances.
_MULTIPLES = np.r_[np.linspace(0.75, 1.25, 10), 1.6, 1.9, 2.2, 2.5, 2.9, 3.4]
_CHANCES = [0.095] * 10 + [0.01] * 4 + [0.0075, 0.0025]


def _first_step(name: str, **variables: str) -> Work:
    code = f"import gymnasium as g; env = g.make({name!r}); env.reset(); env.step(0)"
    return process("-c", code, **variables)


def start_up(rounds: int) -> Iterator[Row]:
    """Start-up"""
    ours, cartpole = race(1 + rounds // 3, _first_step(ID), _first_step("CartPole-v1"))
    what = "import, make and first step"
    detail = f"{ours:.2f} s, {cartpole:.2f} s"
    # The target is 3 x CartPole's time or one second, whichever is more.
    yield Row(f"{what}, cache warm", detail, ours, "s", round(max(3 * cartpole, 1), 2))
    with tempfile.TemporaryDirectory() as empty:
        cold = seconds(_first_step(ID, NUMBA_CACHE_DIR=empty))
    yield Row(f"{what}, compiling", "", cold, "s", 5)


def first_commands(rounds: int) -> Iterator[Row]:
    """The first commands"""
    for line, (first_target, later_target) in _COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache:
            command = process("-m", "aoip_gym", *line.split(), NUMBA_CACHE_DIR=cache)
            first = seconds(command)
            later, cartpole = race(1 + rounds // 5, command, _first_step("CartPole-v1"))
        yield slower(f"aoip {line}, first use, against CartPole", first, cartpole, first_target)
        yield slower(f"aoip {line}, afterwards", later, cartpole, later_target)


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
    """Commands at real size"""
    evaluate = "evaluate", "--agent", "pretrained", "--network"
    networks = {
        "8 nodes that drop": _site(8, "drop", (33, 100, 1000)),
        "20 with queues": _site(20, "queue"),
        "50 that preempt": _site(50, "preempt"),
        "500 that preempt": _site(500, "preempt"),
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
        found = {name: timing.seconds_and_peak(_MAIN.format(line)) for name, line in lines.items()}
    for name, (taken, peak) in found.items():
        if "500" in name:
            yield slower(f"{name}, against 50", taken, found[name.replace("500", "50")][0], 12)
        else:
            yield slower(f"{name}, against paper-45", taken, reference, 3)
        yield Row(f"{name}, memory", "", peak, "GB", 1)
