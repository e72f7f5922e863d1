"""Checkpoints: when they are due, what they score, and which is the best."""

import math
from collections.abc import Callable
from typing import Any

from aoip_gym.agents.agent import Agent
from aoip_gym.agents.audition import trial
from aoip_gym.agents.weights import Weights
from aoip_gym.evaluation.references import objective
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.network import Network, is_on, is_random

OnProgress = Callable[[int, int], None]

_CUSTOM_SLOTS = 10_000  # A `CustomEnv` steps in Python.


def checkpointing(
    taken: int,
    steps: int,
    checkpoints: int,
    on_checkpoint: Callable[[], None],
    on_progress: OnProgress | None,
) -> Callable[[int], None]:
    """What a learner calls with its steps after each update. The last checkpoint is the end."""
    passed = taken * checkpoints // steps

    def after_update(taken: int) -> None:
        nonlocal passed
        if on_progress is not None:
            on_progress(min(taken, steps), steps)
        due = min(taken * checkpoints // steps, checkpoints)
        if due > passed:
            passed = due
            on_checkpoint()

    return after_update


def score(weights: Weights, network: Network, custom: Any = None) -> dict[str, Any]:
    """A short evaluation, as a row of the log."""
    agent = Agent(weights, network)
    if custom is not None:
        result = trial(agent, _CUSTOM_SLOTS, custom)
    elif is_random(network):
        result = trial(agent, min(300_000, 4_000_000 // len(network)))
    else:
        result = trial(agent, 50_000)
    return row_of(result, custom)


def row_of(result: Evaluation, custom: Any) -> dict[str, Any]:
    """What the log keeps of a result. Each entry is a number, and becomes a column."""
    network = result.network
    row = {
        "average_aoip": result.average_aoip,
        "standard_error": result.standard_error,
        "ratio": result.ratio,
    }
    if is_on(network, "penalties") or custom is not None:
        row["average_penalty"] = result.average_penalty
    if is_on(network, "min_throughputs"):
        row["unmet"] = len(result.unmet)
    return row


def is_clearly_better(row: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether it is ahead by over two standard errors, or meets what the other misses."""
    if row.get("unmet") or other.get("unmet"):
        return not row.get("unmet")
    if math.isinf(objective(row)) or math.isinf(objective(other)):
        return objective(row) < objective(other)
    noise = math.hypot(row["standard_error"], other["standard_error"])
    return objective(row) + 2 * noise < objective(other)


def latest_is_best(log: list[dict[str, Any]]) -> bool:
    """Whether the last row is level with the best. Within the noise, more training wins.

    One that misses a requirement is never the best.
    """
    latest = log[-1]
    if latest.get("unmet"):
        return False
    best = min((row for row in log if not row.get("unmet")), key=objective)
    return not is_clearly_better(best, latest)
