"""The regret reward, whose mean is the cost less the tight bound. `docs/relaxation.md` derives it.

Before a slot, `offer` notes what each node's transmission would change. After it, `settle` adds up
those that were made. Both give N times the regret.
"""

from aoip_gym.jit.compiling import inlined
from aoip_gym.model.channels import on_air
from aoip_gym.model.dynamics import in_service
from aoip_gym.model.parameters import UNSHARED, Model, Options, extends, processor_count
from aoip_gym.model.world import Traffic
from aoip_gym.relaxation.results import Chains, Relaxation
from aoip_gym.signals.advantages import CHARGED_AFTERWARDS, SAVING, value_of
from aoip_gym.support.arrays import Floats, Ints


@inlined
def offer(
    states: Ints,
    env: int,
    model: Model,
    options: Options | None,
    relaxation: Relaxation,
    row: int,
    waiting: float,
    appraisal: Floats,
    offers: Floats,
) -> None:
    """Write to ``offers[env]`` the regret of each node's sending, and then that of idling.

    With several senders, the nodes' entries are what each adds to that of idling. The rest of the
    row says which nodes are charged afterwards.
    """
    size = states.shape[2]
    price = relaxation.price[row]
    offers[env, size] = waiting + price
    if options is not None:  # noqa: SIM102
        if options.extended:
            spare = processor_count(options, row) - in_service(states, env)
            offers[env, size] = waiting + price * (options.channels - on_air(states, env, model))
            offers[env, size] += relaxation.processor_price[row] * spare
            waiting = -price
    for node in range(size):
        offers[env, node] = waiting - appraisal[SAVING, node]
    if extends(options):
        for node in range(size):  # What was solved by hand is never charged afterwards.
            charged = appraisal[CHARGED_AFTERWARDS, node]
            offers[env, size + 1 + node] = 0.0 if relaxation.by_hand[row] else charged


@inlined
def settle(
    states: Ints,
    env: int,
    unshared: Ints,
    model: Model,
    relaxation: Relaxation,
    chains: Chains | None,
    row: int,
    traffic: Traffic,
    offers: Floats,
) -> float:
    """The regret of the slot just played.

    The offers suppose that every packet finds a processor. Where they are shared, `unshared` has
    the state in which the slot would have ended with enough of them.
    """
    size = states.shape[2]
    if chains is None:
        return offers[env, traffic.sent[env, 0]]
    if not extends(model.options):
        return offers[env, traffic.sent[env, 0]]
    total = offers[env, size]
    shared = processor_count(model.options, row) < UNSHARED
    for channel in range(traffic.sent.shape[1]):
        if traffic.sent[env, channel] < size:
            total += offers[env, traffic.sent[env, channel]]
    for node in range(size):
        afterwards = offers[env, size + 1 + node] > 0
        differs = False
        if shared and (not afterwards):
            for block in range(states.shape[1]):
                differs |= states[env, block, node] != unshared[env, block, node]
        if afterwards or differs:
            total += value_of(states, env, node, model, relaxation, chains, row)
        if differs:
            total -= value_of(unshared, env, node, model, relaxation, chains, row)
    return total
