"""Whole processes, from launch to exit."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

from aoip_gym.experiments.benchmark.timing import ID, Row, Work, race, seconds, slower

# For each command, the most on first use and afterwards, in CartPole processes of 0.2 seconds.
_COMMANDS = {
    "evaluate --network paper-45 --agent pretrained": (13 / 0.2, 2.1 / 0.2),
    "evaluate --network mixed-4": (3 / 0.2, 1.3 / 0.2),
}


def process(*arguments: str, **variables: str) -> Callable[[], Any]:
    """What runs Python with these arguments, and returns the finished process."""
    line, environment = [sys.executable, *arguments], os.environ | variables
    return lambda: subprocess.run(line, check=True, env=environment, capture_output=True)


def _first_step(name: str, **variables: str) -> Work:
    code = f"import gymnasium as g; env = g.make({name!r}); env.reset(); env.step(0)"
    return process("-c", code, **variables)


def start_up(rounds: int) -> Iterator[Row]:
    """Start-up"""
    ours, cartpole = race(1 + rounds // 3, _first_step(ID), _first_step("CartPole-v1"))
    what, detail = "import, make and first step", f"{ours:.2f} s, {cartpole:.2f} s"
    # The target is 3 x CartPole's time or one second, whichever is more.
    yield Row(f"{what}, cache warm", detail, ours, "s", round(max(3 * cartpole, 1), 2))
    with tempfile.TemporaryDirectory() as empty:
        cold = seconds(_first_step(ID, NUMBA_CACHE_DIR=empty))
    yield Row(f"{what}, compiling", "", cold, "s", 5)


def commands(rounds: int) -> Iterator[Row]:
    """The first commands"""
    for line, (first_target, later_target) in _COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache:
            command = process("-m", "aoip_gym", *line.split(), NUMBA_CACHE_DIR=cache)
            first = seconds(command)
            later, cartpole = race(1 + rounds // 5, command, _first_step("CartPole-v1"))
        yield slower(f"aoip {line}, first use, against CartPole", first, cartpole, first_target)
        yield slower(f"aoip {line}, afterwards", later, cartpole, later_target)
