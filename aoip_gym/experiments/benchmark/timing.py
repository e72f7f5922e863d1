"""Timing things in turn, be they calls or whole processes, and the rows that compare them."""

import itertools
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

Work = Callable[[], object]
ID = "aoip_gym:AoIP-v0"

# On Linux a child's ru_maxrss starts from its parent's peak, so it reads its own.
_PRINT_PEAK = """
import resource, sys
if sys.platform == "linux":
    print(int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) / 1e6)
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(peak / (1e9 if sys.platform == "darwin" else 1e6))
"""


@dataclass(frozen=True)
class Row:
    """One figure and its target."""

    what: str
    detail: str
    value: float
    unit: str
    target: float
    at_least: bool = False

    @property
    def met(self) -> bool:
        """Whether the figure reaches the target."""
        return self.value >= self.target if self.at_least else self.value <= self.target


def seconds(work: Work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def race(rounds: int, *works: Work) -> list[float]:
    """The median seconds of each, run in turn after a round to warm up."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(each) for each in zip(*times[1:], strict=True)]


def stepper(env: Any, steps: int) -> Work:
    """Steps with random actions drawn beforehand, and with the resets that fall due."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(min(steps, 500))])
    single = isinstance(env, gym.Env)

    def work() -> None:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return work


def process(*arguments: str, **variables: str) -> Callable[[], Any]:
    """What runs Python with these arguments, and returns the finished process."""
    line = [sys.executable, *arguments]
    environment = os.environ | variables
    return lambda: subprocess.run(line, check=True, env=environment, capture_output=True)


def seconds_and_peak(code: str, **variables: str) -> tuple[float, float]:
    """The time of a new process that runs this code, and its peak memory in GB."""
    began = time.perf_counter()
    printed = process("-c", code + _PRINT_PEAK, **variables)().stdout
    return time.perf_counter() - began, float(printed.split()[-1])


def faster(what: str, ours: float, reference: float, target: float, steps: float = 1) -> Row:
    """A row from the seconds that each side takes for so many steps."""
    detail = f"{steps / ours:,.0f}/s, {steps / reference:,.0f}/s"
    return Row(what, detail, reference / ours, "x as fast", target, at_least=True)


def slower(what: str, ours: float, reference: float, target: float, steps: float = 0) -> Row:
    """A row from two times in seconds. Given their steps, it shows them as rates."""
    rates = f"{steps / ours:,.0f}/s, {steps / reference:,.0f}/s"
    detail = rates if steps else f"{ours:.3g} s, {reference:.3g} s"
    return Row(what, detail, ours / reference, "x the time", target)
