"""This checkout's speed beside another's, in one run: ``python scripts/compare_speed.py FOLDER``.

FOLDER holds another version, as from ``git worktree add``. The two take turns, and each figure is
the median of the rounds' ratios, so that a machine whose speed drifts matters little.
"""

import dataclasses
import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np

HERE = Path(__file__).resolve().parents[1]

_MAKE = "import gymnasium as g; e = g.make('aoip_gym:AoIP-v0'); e.reset(); e.step(0)"


def _evaluation(network: str) -> list[str]:
    return f"-m aoip_gym evaluate --network {network} --agent pretrained".split()


FIRST_USES = {
    "gym.make and a step": [["-c", _MAKE]],
    "paper-45": [_evaluation("paper-45")],
    "edge-20": [_evaluation("edge-20")],
    "throughput-4 after tail-4": [_evaluation("tail-4"), _evaluation("throughput-4")],
}
"""The last command of each row is timed. It starts with only what the others have compiled."""


def _works() -> dict[str, Callable[[], Any]]:
    """For each row, what makes the work that is timed."""
    import gymnasium as gym

    from aoip_gym import evaluate, load_network
    from aoip_gym.baselines import IndexPolicy, MaxWeight
    from aoip_gym.experiments.benchmark.timing import ID, stepper

    def batch(network: Any, steps: int, **options: Any) -> Any:
        return stepper(gym.make_vec(ID, 1024, network=network, **options), steps)

    def run(network: Any, policy: Any = MaxWeight) -> Any:
        return functools.partial(
            evaluate, policy(network), network, slots=200_000, detect_cycles=False
        )

    plain = load_network("paper-45")
    own = functools.partial(IndexPolicy, score=lambda node: node.weight / node.rate * node.aoiu)
    works: dict[str, Callable[[], Any]] = {
        "step, 5 nodes": lambda: stepper(gym.make(ID, network="paper-5"), 10_000),
        "step, 200 nodes": lambda: stepper(gym.make(ID, network="paper-200"), 10_000),
        "1,024 x 5 nodes": lambda: batch("paper-5", 1000),
        "1,024 x 45 nodes": lambda: batch(plain, 500),
        "1,024 x 200 nodes": lambda: batch("paper-200", 200),
        "as in training": lambda: batch(plain, 100, reward="regret", observation="features"),
        "Max-Weight, 45 nodes": lambda: run(plain),
        "Max-Weight, 200 nodes": lambda: run("paper-200"),
        "IndexPolicy, 200 nodes": lambda: run("paper-200", own),
    }
    options: dict[str, dict[str, Any]] = {
        "random times": {
            "processing_times": [{d: 0.9, 8 * d: 0.1} for d in plain.processing_times]
        },
        "periods": {"sample_periods": 10},
        "sample chances": {"sample_probabilities": 0.3},
        "bursts": {"success_probabilities": 0.8, "burst_lengths": 10},
        "requirements": {"min_throughputs": 0.005},
    }
    for name, fields in options.items():
        network = dataclasses.replace(plain, **fields)
        works[f"{name}, batch"] = functools.partial(batch, network, 250)
        works[f"{name}, Max-Weight"] = functools.partial(run, network)
    return works


def _serve() -> None:
    """Answer each row's name on standard input with the seconds of one round."""
    works = _works()
    built = functools.cache(lambda name: works[name]())
    print(*works, sep=";", flush=True)
    for line in sys.stdin:
        work, began = built(line.strip()), time.process_time()
        work()
        print(time.process_time() - began, flush=True)


def _first_and_later(folder: Path, commands: list[list[str]]) -> list[float]:
    """The seconds on the clock of the last command as a whole process, run twice."""
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
        for arguments in [*commands, commands[-1]]:
            began, line = time.perf_counter(), [sys.executable, *arguments]
            subprocess.run(line, cwd=folder, env=variables, capture_output=True, check=True)
            seconds.append(time.perf_counter() - began)
    return seconds[-2:]


def _first_uses(folders: list[Path], rounds: int, only: str) -> None:
    for name, commands in ((name, each) for name, each in FIRST_USES.items() if only in name):
        times = np.array(
            [[_first_and_later(each, commands) for each in folders] for _ in range(rounds)]
        )
        ours, theirs = (times[:, :, 0] - times[:, :, 1]).T
        both = (f"{first:.1f} s, then {later:.1f} s" for first, later in np.median(times, axis=0))
        ratio = np.median(ours / theirs)
        print(f"{name}: {ratio:.2f} x the time compiling ({'; '.join(both)})", flush=True)


def main(folder: Path, *, rounds: int = 0, only: str = "", first_use: bool = False) -> None:
    """Print this checkout's time over that of FOLDER.

    Args:
        rounds: By default 21, or 3 for first uses.
        only: Leave out the rows whose names lack this text.
        first_use: Time whole processes with and without compiling, in place of steps and runs.
    """
    folders = [HERE, folder.resolve()]
    if first_use:
        _first_uses(folders, rounds or 3, only)
        return
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "text": True,
        "bufsize": 1,
    }
    sides: list[Any] = [
        subprocess.Popen(
            [sys.executable, "-W", "ignore", "-W", "error:score cannot", __file__, "--serve"],
            env=os.environ | {"PYTHONPATH": str(each), "NUMBA_NUM_THREADS": "1"},
            **pipes,
        )
        for each in folders
    ]
    names, _ = (side.stdout.readline().strip().split(";") for side in sides)

    for side in sides if hasattr(os, "sched_setaffinity") else ():  # Cores differ in speed.
        os.sched_setaffinity(side.pid, {max(os.sched_getaffinity(0))})

    def timed(side: Any, name: str) -> float:
        print(name, file=side.stdin)
        return float(side.stdout.readline())

    for name in (each for each in names if only in each):
        times = [[timed(side, name) for side in sides] for _ in range((rounds or 21) + 1)]
        ours, theirs = np.array(times[1:]).T  # The first round compiles.
        both = f"{np.median(ours):.3f} s, {np.median(theirs):.3f} s"
        print(f"{name}: {np.median(ours / theirs):.2f} x the time ({both})", flush=True)
    for side in sides:
        side.communicate()


if __name__ == "__main__":
    _serve() if "--serve" in sys.argv else cyclopts.run(main)
