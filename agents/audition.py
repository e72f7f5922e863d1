"""Short trial runs that compare an agent with the rules, or with itself earlier."""

import math
import warnings

from aoip_gym.baselines.max_weight import MaxWeight
from aoip_gym.baselines.whittle import Whittle
from aoip_gym.engine.policy import Policy
from aoip_gym.evaluation.result import Evaluation
from aoip_gym.evaluation.running import evaluate
from aoip_gym.support.checks import InputError

# Reported results use other seeds, so that picking the best does not flatter them.
_TRIAL_SEED = 2**40

_RULES = {"Max-Weight": MaxWeight, "Whittle": Whittle}
_NODE_SLOTS, _MOST_SLOTS = 800_000, 100_000
_TOLERANCE = 0.015  # An agent stays if it is surely no more than this share behind.


def trial(policy: Policy, slots: int) -> Evaluation:
    """A run that is only for comparing, so that what a short run warns of is no news."""
    with warnings.catch_warnings():
        for message in ("slots is raised", "too few slots for rare", ".* below the lower bound"):
            warnings.filterwarnings("ignore", message)
        return evaluate(policy, policy.network, slots=slots, seed=_TRIAL_SEED)


def better_rule(agent: Policy) -> tuple[Policy, str] | None:
    """The rule that should act in the agent's place on its network, if any, and a note on why."""
    slots = min(_NODE_SLOTS // len(agent.network), _MOST_SLOTS)
    rules = {name: rule(agent.network) for name, rule in _RULES.items()}
    try:
        own = trial(agent, slots)
        results = {name: trial(rule, slots) for name, rule in rules.items()}
    except InputError:  # A node is due too seldom for any short run.
        return rules["Whittle"], "hands over to Whittle, since no short trial can judge it here"
    name = min(results, key=lambda name: _standing(results[name]))
    if not _is_behind(own, best := results[name]):
        return None
    unmet = " and missed a minimum throughput" * bool(own.unmet)
    return rules[name], (
        f"hands over to {name}, which averaged {best.average_penalty:.4g} in a short trial where "
        f"the agent averaged {own.average_penalty:.4g}{unmet}"
    )


def _standing(result: Evaluation) -> tuple[bool, float]:
    return bool(result.unmet), result.average_penalty


def _is_behind(own: Evaluation, other: Evaluation) -> bool:
    if _standing(own) <= _standing(other):
        return False
    noise = math.hypot(own.standard_error, other.standard_error)
    highest = own.average_penalty + 2 * noise
    return bool(own.unmet) or highest > (1 + _TOLERANCE) * other.average_penalty
