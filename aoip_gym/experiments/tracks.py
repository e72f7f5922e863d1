"""What each method was given, since results are comparable only with the same help."""

from typing import Any, NamedTuple

from aoip_gym.access.policy import AccessPolicy
from aoip_gym.agents.agent import Agent
from aoip_gym.baselines import Adaptive
from aoip_gym.engine.policy import Policy
from aoip_gym.support.rows import Rows


class Help(NamedTuple):
    """A method's track, and in words what it was given."""

    track: str
    given: str

    def __str__(self) -> str:
        return f"{self.track.capitalize()}, given {self.given}"


CENTRAL = Help("central", "a scheduler, which the task does not allow")


def help_of(policy: Any) -> Help:
    """What a built policy has. Of a user's own model we cannot tell how it learned."""
    if isinstance(policy, Agent):
        if policy.model_free:
            return Help("model-free", "the raw observation and the mask")
        return Help("model-based", "the solved model's features")
    if isinstance(policy, Adaptive):
        return Help("model-based", "the network, but not its links")
    if isinstance(policy, Policy):
        return Help("model-based", "the network")
    if isinstance(policy, AccessPolicy):
        return Help("model-based", "the network to tune on, and no scheduler")
    return Help("", "")


def help_in(rows: Rows) -> Help:
    """The help in one method's rows, with its steps of training. A failed job shows none."""
    texts = list(dict.fromkeys(row["given"] for row in rows if row.get("given")))
    given = max(texts, key=len, default="")
    if not all(map(given.startswith, texts)):
        given = "; or ".join(texts)
    elif len(texts) > 1:  # The longest adds something to the others.
        given += " on some networks"
    track = " or ".join(dict.fromkeys(row["track"] for row in rows if row.get("track")))
    steps = sorted({row["steps"] for row in rows if row.get("steps")})
    if len(steps) == 1:
        given += f"; {steps[0]:,} steps"
    elif steps:
        given += f"; {steps[0]:,} to {steps[-1]:,} steps"
    return Help(track, given)
