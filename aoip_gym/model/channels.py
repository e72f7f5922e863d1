"""Several channels, and transmissions of several slots: who goes on air, and who lands."""

from aoip_gym.jit.compiling import inlined, subroutine
from aoip_gym.model.blocks import count_in, entry, sample_age
from aoip_gym.model.parameters import Model, Options
from aoip_gym.model.world import World
from aoip_gym.support.arrays import Ints


@inlined
def on_air(states: Ints, env: int, model: Model) -> int:
    """How many channels are held by transmissions from earlier slots."""
    if not model.blocks.on_air:
        return 0
    return count_in(states, env, model.blocks.on_air)


@inlined
def energy_needed(options: Options, row: int, node: int) -> int:
    """What a transmission takes from the node's battery: 0 on mains power."""
    return min(options.airtime[row, node], options.capacity[row, node])


@inlined
def can_start(states: Ints, env: int, node: int, model: Model, options: Options, row: int) -> bool:
    """Whether the node would go on air if it were given a channel."""
    charged = entry(states, env, model.blocks.battery, node) >= energy_needed(options, row, node)
    return charged & (entry(states, env, model.blocks.on_air, node) == 0)


@subroutine
def go_on_air(world: World, env: int, model: Model, options: Options, row: int) -> None:
    """Start the transmissions that can start, and list those and the ones that end in this slot."""
    states, actions, traffic, _ = world
    size = states.shape[2]
    blocks = model.blocks
    for channel in range(options.channels):
        traffic.sent[env, channel] = size
        traffic.landed[env, channel] = size

    held = on_air(states, env, model)
    sent = 0
    for channel in range(options.channels):
        node = actions[env, channel]
        if node == size or sent + held == options.channels or traffic.named[env, node]:
            continue
        if can_start(states, env, node, model, options, row):
            traffic.named[env, node] = True
            traffic.sent[env, sent] = node
            sent += 1

    landed = 0
    if held:  # The transmissions from earlier slots go on.
        for node in range(size):
            if states[env, blocks.on_air, node]:
                states[env, blocks.on_air, node] += 1
                if blocks.carried:
                    states[env, blocks.carried, node] += 1
                if states[env, blocks.on_air, node] == options.airtime[row, node]:
                    traffic.landed[env, landed] = node
                    landed += 1

    for channel in range(sent):
        node = traffic.sent[env, channel]
        traffic.named[env, node] = False
        if blocks.battery:
            states[env, blocks.battery, node] -= energy_needed(options, row, node)
        if blocks.on_air:
            states[env, blocks.on_air, node] = 1
        if blocks.carried:
            states[env, blocks.carried, node] = sample_age(states, env, node, blocks) + 1
        if options.airtime[row, node] == 1:
            traffic.landed[env, landed] = node
            landed += 1
    if landed > 1:
        _sort(traffic.landed, env, landed)


@inlined
def _sort(lists: Ints, env: int, count: int) -> None:
    """Sort the start of one list. Shell's method needs no room, and is quick at any length."""
    gap = 1
    while 3 * gap + 1 < count:
        gap = 3 * gap + 1
    while gap:
        for last in range(gap, count):
            node = lists[env, last]
            place = last
            while place >= gap and lists[env, place - gap] > node:
                lists[env, place] = lists[env, place - gap]
                place -= gap
            lists[env, place] = node
        gap //= 3
