"""The arguments that all the environments take."""

from typing import Any

import numpy as np

from aoip_gym.engine.specs import rebuilt
from aoip_gym.fields import NODE_FIELDS
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network
from aoip_gym.scenarios import choose_network
from aoip_gym.support.checks import InputError, no_unknown_arguments, whole

STARTS = ("fresh", "random")
REWARDS = ("aoip", "regret")
OBSERVATIONS = ("default", "features")

EPISODE_STEPS = 1000

_NETWORK_FIELDS = (*NODE_FIELDS, "on_busy")
_OTHERS = (
    "network",
    "start",
    "reward",
    "observation",
    "shortlist",
    "render_mode",
    "num_envs",
    "max_episode_steps",
)


def episode_limit(max_episode_steps: int | None) -> float:
    """The slot at which episodes are truncated. As in Gymnasium, None is the default, -1 never."""
    if max_episode_steps is None:
        return EPISODE_STEPS
    return np.inf if max_episode_steps == -1 else whole("max_episode_steps", max_episode_steps, 1)


def initial_networks(
    count: int, source: Any, fields: dict[str, Any]
) -> list[Network] | NetworkGenerator:
    """One network for the whole batch, one for each environment, or what draws them."""
    unknown = (name for name in fields if name not in _NETWORK_FIELDS)
    no_unknown_arguments(unknown, (*_NETWORK_FIELDS, *_OTHERS))
    source = rebuilt(source)
    if isinstance(source, NetworkGenerator):
        for name in (name for name, value in fields.items() if value is not None):
            raise InputError(f"give {name} to the NetworkGenerator, not beside it")
        return source
    if not isinstance(source, list | tuple):
        return [choose_network(source, "paper-example", **fields)]
    networks = [choose_network(rebuilt(each), "paper-example", **fields) for each in source]
    if len(networks) != count:
        raise InputError(f"network lists {len(networks)} networks for {count} environment(s)")
    first = networks[0]
    for index, each in enumerate(networks):
        if (len(each), each.on_busy) != (len(first), first.on_busy):
            raise InputError(
                f"the networks of a batch need one size and one on_busy: network {index} has "
                f"{len(each)} nodes and {each.on_busy!r}, network 0 {len(first)} and "
                f"{first.on_busy!r}"
            )
    return networks
