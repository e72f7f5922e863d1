"""This checkout's speed beside another's, in one run: ``python scripts/compare_speed.py FOLDER``.

FOLDER holds another version, as from ``git worktree add``. Both do the benchmark's workloads in
turn, and each figure is the median of the rounds' ratios, so a drifting machine matters little.
"""

import functools
import math
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cyclopts
import numpy as np

# Under --serve these come from the other version, so import only what that has too.
from aoip_gym.experiments.benchmark.timing import process, seconds

HERE = Path(__file__).resolve().parents[1]
_NAMED = runpy.run_path(str(HERE / "aoip_gym/experiments/benchmark/workloads.py"))


def _serve() -> None:
    """Answer each workload's name on standard input with the processor's seconds for one round."""
    prepared = functools.cache(lambda name: _NAMED["WORKLOADS"][name]().work)
    for line in sys.stdin:
        try:
            work = prepared(line.strip())
        except TypeError as error:
            if "unexpected keyword" not in str(error):  # Else this version lacks the field.
                raise
            print(math.nan, flush=True)
            continue
        began = time.process_time()
        work()
        print(time.process_time() - began, flush=True)


def _server(folder: Path) -> subprocess.Popen[str]:
    server = subprocess.Popen(
        [sys.executable, "-W", "ignore", "-W", "error:score cannot", __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": str(folder), "NUMBA_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    if hasattr(os, "sched_setaffinity"):  # Cores differ in speed, so both get the same.
        os.sched_setaffinity(server.pid, {max(os.sched_getaffinity(0))})
    return server


def _ask(server: subprocess.Popen[str], name: str) -> float:
    assert server.stdout is not None
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def _report(name: str, rounds: list[list[float]]) -> None:
    ours, theirs = np.array(rounds).T
    both = f"{np.median(ours):.3f} s, {np.median(theirs):.3f} s"
    print(f"{name}: {np.median(ours / theirs):.2f} x the time ({both})", flush=True)


def _compare_workloads(folder: Path, rounds: int, only: str) -> None:
    with _server(HERE) as ours, _server(folder) as theirs:
        for name in _NAMED["WORKLOADS"]:
            if only in name:
                times = [[_ask(ours, name), _ask(theirs, name)] for _ in range(rounds + 1)]
                _report(name, times[1:])  # The first round compiles.


def _first_and_later(folder: Path, arguments: list[str]) -> list[float]:
    """The seconds on the clock of a whole process that is run twice."""
    with tempfile.TemporaryDirectory() as cache:
        command = process("-P", *arguments, PYTHONPATH=str(folder), NUMBA_CACHE_DIR=cache)
        return [seconds(command), seconds(command)]


def _compare_first_uses(folder: Path, rounds: int, only: str) -> None:
    for name, arguments in _NAMED["FIRST_USES"].items():
        if only in name:
            firsts = []
            laters = []
            for _ in range(rounds):
                our_first, our_later = _first_and_later(HERE, arguments)
                their_first, their_later = _first_and_later(folder, arguments)
                firsts.append([our_first, their_first])
                laters.append([our_later, their_later])
            _report(f"{name}, first use", firsts)
            _report(f"{name}, afterwards", laters)


def main(folder: Path, *, rounds: int = 7, first_uses: int = 1, only: str = "") -> None:
    """Print this checkout's time over that of FOLDER. A workload that FOLDER lacks shows nan.

    Args:
        rounds: How often each side does each workload.
        first_uses: How often each side runs each whole process with nothing compiled.
        only: Leave out the rows whose names lack this text.
    """
    if rounds:
        _compare_workloads(folder.resolve(), rounds, only)
    if first_uses:
        _compare_first_uses(folder.resolve(), first_uses, only)


if __name__ == "__main__":
    if "--serve" in sys.argv:
        _serve()
    else:
        cyclopts.run(main)
