"""Short trial runs that compare an agent with the rules, or with itself earlier."""

import inspect
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aoip_gym.agents.weights import Weights, checksum
from aoip_gym.baselines.adaptive import Adaptive
from aoip_gym.baselines.max_weight import MaxWeight
from aoip_gym.baselines.whittle import Whittle
from aoip_gym.engine.policy import Policy
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.evaluation.running import evaluate
from aoip_gym.network import Network, as_believed, hides_fading, mean_chances
from aoip_gym.relaxation.keeping import kept
from aoip_gym.relaxation.programme import programme_of
from aoip_gym.support.checks import InputError

# Reported results use other seeds, so that picking the best does not flatter them.
_TRIAL_SEED = 2**40

_OF_SHORT_RUNS = (
    "slots is raised",
    "too few slots for",
    ".* below the lower bound",
    "the cost has not settled",
)

_RULES: dict[str, Callable[[Network], Policy]] = {
    "Max-Weight": MaxWeight,
    "Whittle": Whittle,
    "Adaptive": Adaptive,
}
_NODE_SLOTS = 800_000
_MOST_SLOTS = 100_000
_TOLERANCE = 0.015  # An agent stays if it is surely no more than this share behind.


def trial(policy: Policy, slots: int, custom: Any = None) -> Evaluation:
    """A run that is only for comparing, so that what a short run warns of is no news."""
    with warnings.catch_warnings():
        for message in _OF_SHORT_RUNS:
            warnings.filterwarnings("ignore", message)
        return evaluate(policy, custom or policy.network, slots=slots, seed=_TRIAL_SEED)


def better_rule(agent: Policy, weights: Weights) -> tuple[Policy, str] | None:
    """The rule that should act in the agent's place on its network, if any, and a note on why."""
    question = f"audition {checksum(weights)}"
    source = Path(inspect.getfile(type(agent)))
    name, note = kept(source, agent.network, question, lambda: _verdict(agent, weights.shortlist))
    return (_RULES[name](agent.network), note) if name else None


def _verdict(agent: Policy, shortlist: int) -> tuple[str, str]:
    """The name of that rule and the note, or two empty texts."""
    network = agent.network
    slots = min(_NODE_SLOTS // len(network), _MOST_SLOTS)
    rivals = ["Max-Weight", "Whittle"]
    if hides_fading(network):
        rivals.append("Adaptive")
    safest = rivals[-1]
    if 0 < shortlist < _starts_per_slot(network):  # It can start no more than it lists.
        reason = f"this network needs more than {shortlist} new transmissions in a slot"
        return safest, f"hands over to {safest}, since {reason}"
    rules = {name: _RULES[name](network) for name in rivals}
    try:
        own = trial(agent, slots)
        results = {name: trial(rule, slots) for name, rule in rules.items()}
    except InputError:  # A node is due too seldom for any short run.
        return safest, f"hands over to {safest}, since no short trial can judge it here"

    name = min(results, key=lambda name: _standing(results[name]))
    if not _is_behind(own, results[name]):
        return "", ""
    note = (
        f"hands over to {name}, which averaged {results[name].average_penalty:.4g} in a short "
        f"trial where the agent averaged {own.average_penalty:.4g}"
    )
    if own.unmet:
        note += " and missed a minimum throughput"
    return name, note


def _starts_per_slot(network: Network) -> float:
    """About how many transmissions a good policy begins in a slot."""
    attempts = programme_of(as_believed(network)).rates / mean_chances(network)
    return min(float(attempts.sum()), network.channels)


def _standing(result: Evaluation) -> tuple[bool, float]:
    return bool(result.unmet), result.average_penalty


def _is_behind(own: Evaluation, other: Evaluation) -> bool:
    if _standing(own) <= _standing(other):
        return False
    noise = math.hypot(own.standard_error, other.standard_error)
    highest = own.average_penalty + 2 * noise
    return bool(own.unmet) or highest > (1 + _TOLERANCE) * other.average_penalty
