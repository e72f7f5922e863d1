"""The rule that looks the best action up in the table of an `Optimum`."""

from typing import NamedTuple

from aoip_gym.baselines.savings import Outlook, saving, simple_index
from aoip_gym.engine.policy import bid, winner
from aoip_gym.relaxation.reduction import Finder, find
from aoip_gym.support.arrays import Ints
from aoip_gym.support.compiling import inlined, lean


class Table(NamedTuple):
    """`Optimum`'s arrays, and the network."""

    outlook: Outlook
    finder: Finder
    firsts: Ints
    strides: Ints
    codes: Ints
    actions: Ints


@inlined
def _look_up(states: Ints, env: int, table: Table) -> int:
    """The table's action, or -1 for a state that it lacks or an age of over twice its cap."""
    code = 0
    for node in range(states.shape[2]):
        state, excess = find(states, env, node, table.outlook.model, 0, table.finder)
        if state < 0 or excess > table.finder.caps[0, node, 0]:
            return -1
        code += (state - table.firsts[node]) * table.strides[node]
    low, high = 0, len(table.codes) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if table.codes[middle] < code else (low, middle)
    return table.actions[low] if table.codes[low] == code else -1


@lean
def table_rule(states: Ints, table: Table, memory: Ints, actions: Ints) -> None:
    """Follow the table, and the closed form's Whittle index wherever the table ends."""
    size, outlook = states.shape[2], table.outlook
    for env in range(len(states)):
        actions[env], best = _look_up(states, env, table), 0
        if actions[env] < 0:
            for node in range(size):
                saved = saving(states, env, node, outlook)
                best = max(best, bid(simple_index(states, env, node, outlook.model, saved), node))
            actions[env] = winner(best, size)
