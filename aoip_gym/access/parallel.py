"""`parallel_env`, which needs PettingZoo only once it is called."""

from typing import Any, Unpack

from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.catalogue.suite import named_plainly
from aoip_gym.network import Keywords
from aoip_gym.support.checks import require_extra


def parallel_env(
    network: NetworkLike,
    feedback: str = "ack",
    *,
    max_cycles: int | None = None,
    render_mode: str | None = None,
    **fields: Unpack[Keywords],
) -> Any:
    """The network without a scheduler, as a PettingZoo ``ParallelEnv``. It needs the access extra.

    **Agents** are ``node_0``, ``node_1`` and so on. In each slot one waits (0) or sends on a
    channel (1 to M). Nodes that send on the same channel all fail.

    **Observations** hold only what the node can know, and ``env.entries`` names their numbers.
    ``env.state()`` is the observation of ``AoIP-v0``, for a central critic.

    **Rewards** are that of ``AoIP-v0``, for every agent. It is minus the mean of the agents'
    ``info["node_cost"]``.

    Args:
        network: A network, a scenario's name, a task's id or a file's path. `fields` may change it.
        feedback: What a node learns at the end of a slot: ``"none"``, ``"ack"`` for whether its
            packet arrived, or ``"channel"`` for that and how busy each channel was.
        max_cycles: The slot at which episodes are truncated: 1,000 by default, or never if -1.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.
    """
    require_extra("access", "parallel_env")
    from aoip_gym.access.environment import RandomAccessEnv

    network = load_network(named_plainly(network), **fields)
    return RandomAccessEnv(network, feedback, max_cycles, render_mode)
