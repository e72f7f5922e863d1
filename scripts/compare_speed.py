"""This checkout's speed beside another's, in one run: ``python scripts/compare_speed.py FOLDER``.

FOLDER holds another version, as from ``git worktree add``. The two take turns, and each figure is
the least processor time of several rounds, so that other work on the machine matters little.
"""

import dataclasses
import functools
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cyclopts

HERE = Path(__file__).resolve().parents[1]
FIRST_USES = {
    "gym.make and a step": [
        "-c",
        "import gymnasium as g; e = g.make('aoip_gym:AoIP-v0'); e.reset(); e.step(0)",
    ],
    **{
        name: f"-m aoip_gym evaluate --network {name} --agent pretrained".split()
        for name in ("paper-45", "edge-20")
    },
}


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


def _seconds(folder: Path, arguments: list[str], cache: str) -> tuple[float, float]:
    """A whole process's seconds on the clock, and of the processors."""
    variables = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": cache}
    began, used = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
    subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=variables, capture_output=True, check=True
    )
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - used


def _first_uses(folders: list[Path]) -> None:
    for name, arguments in FIRST_USES.items():
        compiling = []
        for folder in folders:
            with tempfile.TemporaryDirectory() as cache:
                first, later = (_seconds(folder, arguments, cache) for _ in range(2))
            compiling.append(first[0] - later[0])
            print(
                f"{name}, {folder.name}: {first[0]:.1f} s, then {later[0]:.1f} s "
                f"(processors: {first[1]:.1f}, {later[1]:.1f})"
            )
        print(f"{name}: {compiling[0] / compiling[1]:.2f} x the time compiling", flush=True)


def main(folder: Path, *, rounds: int = 9, only: str = "", first_use: bool = False) -> None:
    """Print this checkout's time over that of FOLDER.

    Args:
        only: Leave out the rows whose names lack this text.
        first_use: Time whole processes with and without compiling, in place of steps and runs.
    """
    folders = [HERE, folder.resolve()]
    if first_use:
        _first_uses(folders)
        return
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "text": True,
        "bufsize": 1,
    }
    sides: list[Any] = [
        subprocess.Popen(
            [sys.executable, "-W", "ignore", __file__, "--serve"],
            env=os.environ | {"PYTHONPATH": str(each), "NUMBA_NUM_THREADS": "1"},
            **pipes,
        )
        for each in folders
    ]
    names, _ = (side.stdout.readline().strip().split(";") for side in sides)

    def timed(side: Any, name: str) -> float:
        print(name, file=side.stdin)
        return float(side.stdout.readline())

    for name in (each for each in names if only in each):
        times = [[timed(side, name) for side in sides] for _ in range(rounds + 1)]
        ours, theirs = map(min, zip(*times[1:], strict=True))
        print(f"{name}: {ours / theirs:.2f} x the time ({ours:.3f} s, {theirs:.3f} s)", flush=True)
    for side in sides:
        side.communicate()


if __name__ == "__main__":
    _serve() if "--serve" in sys.argv else cyclopts.run(main)
