"""Short trial runs that compare an agent with the rules, or with itself earlier."""

import warnings

from aoip_gym.engine.policy import Policy
from aoip_gym.evaluation import Evaluation, evaluate

# Reported results use other seeds, so that picking the best does not flatter them.
_TRIAL_SEED = 2**40


def trial(policy: Policy, slots: int) -> Evaluation:
    """A run that is only for comparing, so that what a short run warns of is no news."""
    with warnings.catch_warnings():
        for message in ("slots is raised", "too few slots for rare", ".* below the lower bound"):
            warnings.filterwarnings("ignore", message)
        return evaluate(policy, policy.network, slots=slots, seed=_TRIAL_SEED)
