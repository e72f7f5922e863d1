"""Timing two things in turn, and the rows that compare them."""

import itertools
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

Work = Callable[[], object]
ID = "aoip_gym:AoIP-v0"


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


def faster(what: str, ours: float, reference: float, target: float) -> Row:
    """A row from two rates, in steps per second."""
    return Row(
        what, f"{ours:,.0f}/s, {reference:,.0f}/s", ours / reference, "x as fast", target, True
    )


def slower(what: str, ours: float, reference: float, target: float) -> Row:
    """A row from two times, in seconds."""
    return Row(what, f"{ours:.3g} s, {reference:.3g} s", ours / reference, "x the time", target)
