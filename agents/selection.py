"""Scoring an agent at each checkpoint, and telling whether it is the best so far."""

import math
from typing import Any

from aoip_gym.agents.agent import Agent, Weights
from aoip_gym.evaluation import evaluate
from aoip_gym.network import Network, is_lossy

# Reported results use other seeds, so that picking the best does not flatter them.
_SELECTION_SEED = 2**40


def score(weights: Weights, network: Network) -> dict[str, Any]:
    """A short evaluation, as a row of the log. Each entry is a number, and becomes a column."""
    slots = min(300_000, 4_000_000 // len(network)) if is_lossy(network) else 50_000
    result = evaluate(Agent(weights, network), network, slots=slots, seed=_SELECTION_SEED)
    return {name: getattr(result, name) for name in ("average_aoip", "standard_error", "ratio")}


def latest_is_best(log: list[dict[str, Any]]) -> bool:
    """Whether the last row is level with the best. Within the noise, more training wins."""
    best, latest = min(log, key=lambda row: row["average_aoip"]), log[-1]
    if math.isinf(latest["average_aoip"]):
        return math.isinf(best["average_aoip"])
    noise = math.hypot(best["standard_error"], latest["standard_error"])
    return latest["average_aoip"] <= best["average_aoip"] + 2 * noise
