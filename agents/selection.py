"""Scoring an agent at each checkpoint, and telling whether it is the best so far."""

import math
from typing import Any

from aoip_gym.agents.agent import Agent
from aoip_gym.agents.audition import trial
from aoip_gym.agents.weights import Weights
from aoip_gym.evaluation.references import objective
from aoip_gym.network import Network, is_on, is_random


def score(weights: Weights, network: Network) -> dict[str, Any]:
    """A short evaluation, as a row of the log. Each entry is a number, and becomes a column."""
    slots = min(300_000, 4_000_000 // len(network)) if is_random(network) else 50_000
    result = trial(Agent(weights, network), slots)
    names = ["average_aoip", "standard_error", "ratio"]
    names += ["average_penalty"] * is_on(network, "penalties")
    row = {name: getattr(result, name) for name in names}
    return row | ({"unmet": len(result.unmet)} if is_on(network, "min_throughputs") else {})


def latest_is_best(log: list[dict[str, Any]]) -> bool:
    """Whether the last row is level with the best. Within the noise, more training wins.

    One that misses a requirement is never the best.
    """
    latest = log[-1]
    if latest.get("unmet"):
        return False
    best = min((row for row in log if not row.get("unmet")), key=objective)
    if math.isinf(objective(latest)):
        return math.isinf(objective(best))
    noise = math.hypot(best["standard_error"], latest["standard_error"])
    return objective(latest) <= objective(best) + 2 * noise
