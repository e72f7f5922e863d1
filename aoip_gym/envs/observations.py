"""Reading the default observation by the names of its blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.arguments import initial_networks
from aoip_gym.model.blocks import block_names
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.model.parameters import layout_of
from aoip_gym.signals.features import feature_count
from aoip_gym.support.checks import InputError, show


def split_observation(
    observation: Any, network: NetworkLike | Sequence[NetworkLike] | NetworkGenerator
) -> dict[str, np.ndarray]:
    """Return each block of a default observation, by the names in ``env.unwrapped.blocks``.

    Args:
        observation: One, or a batch with any leading axes. The blocks keep those axes, have one
            entry per node in the last, and are views of an array that is given.
        network: What the environment was given as its network. A `Network` is fastest.
    """
    listed = isinstance(network, list | tuple)
    if network is None or (listed and not network):
        raise InputError(f"split_observation needs the environment's network, not {network}")
    source = initial_networks(len(network) if listed else 1, network, {})  # type: ignore[arg-type]
    networks = source if isinstance(source, list) else [source.sample(0)]
    names = block_names(*networks)
    size = len(networks[0])
    try:
        given = np.asarray(observation)
    except ValueError:
        given = np.asarray(None)
    if given.dtype.kind not in "fiu" or not given.ndim:
        raise InputError(
            "split_observation takes an array of numbers, such as reset()[0], and then the "
            f"network, not {show(observation)}"
        )
    if given.shape[-1] != len(names) * size:
        features = given.shape[-1] == feature_count(layout_of(*networks)) * size
        raise InputError(
            f"this network's default observation has {len(names) * size} numbers, {size} for each "
            f"of {', '.join(names)}, but the shape is {given.shape}; is it "
            + ("features, or a stack of frames?" if features else "from another size or options?")
        )
    return {name: given[..., at * size : (at + 1) * size] for at, name in enumerate(names)}
