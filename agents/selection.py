"""Scoring an agent at each checkpoint, and telling whether it is the best so far."""

import math
import warnings
from typing import Any

from aoip_gym.agents.agent import Agent
from aoip_gym.agents.weights import Weights
from aoip_gym.evaluation import evaluate
from aoip_gym.network import Network, is_on, is_random

# Reported results use other seeds, so that picking the best does not flatter them.
_SELECTION_SEED = 2**40


def score(weights: Weights, network: Network) -> dict[str, Any]:
    """A short evaluation, as a row of the log. Each entry is a number, and becomes a column."""
    slots = min(300_000, 4_000_000 // len(network)) if is_random(network) else 50_000
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "slots is raised")
        result = evaluate(Agent(weights, network), network, slots=slots, seed=_SELECTION_SEED)
    row = {name: getattr(result, name) for name in ("average_aoip", "standard_error", "ratio")}
    return row | ({"unmet": len(result.unmet)} if is_on(network, "min_throughputs") else {})


def latest_is_best(log: list[dict[str, Any]]) -> bool:
    """Whether the last row is level with the best. Within the noise, more training wins.

    One that misses a requirement is never the best.
    """
    latest = log[-1]
    if latest.get("unmet"):
        return False
    best = min((row for row in log if not row.get("unmet")), key=lambda row: row["average_aoip"])
    if math.isinf(latest["average_aoip"]):
        return math.isinf(best["average_aoip"])
    noise = math.hypot(best["standard_error"], latest["standard_error"])
    return latest["average_aoip"] <= best["average_aoip"] + 2 * noise
