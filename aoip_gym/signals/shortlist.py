"""The few nodes that are most worth sending, for agents that need not look at the rest."""

from aoip_gym.jit.compiling import inlined
from aoip_gym.support.arrays import Floats, Ints


@inlined
def list_best(gains: Floats, listed: Ints | None, env: int) -> None:
    """Write the nodes with the highest gains, best first and ties to the lowest node.

    The last entry of ``listed[env]`` stands for idling, and is left as it is.
    """
    if listed is None:
        return
    last = listed.shape[1] - 2
    least = 0.0
    for node in range(len(gains)):
        if node <= last or gains[node] > least:
            place = min(node, last)
            while place and gains[listed[env, place - 1]] < gains[node]:
                listed[env, place] = listed[env, place - 1]
                place = place - 1
            listed[env, place] = node
            least = gains[listed[env, min(node, last)]]


@inlined
def node_at(listed: Ints | None, env: int, place: int) -> int:
    """The node in this place of the shortlist. Without one, each node has its own place."""
    if listed is None:
        return place
    return listed[env, place]
