"""The shared channels under random access, and what each node learns from them.

It adds nothing to the transition. `resolve` turns the nodes' choices into a scheduler's action, in
which a channel with two senders idles. The slot is then played as ever, and `learn` tells each node
its own part of the outcome.
"""

from typing import NamedTuple

import numpy as np

from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, inlined
from aoip_gym.model.blocks import AOIP, AOIU, block_names, positions
from aoip_gym.model.world import LOST, Traffic
from aoip_gym.network import Network, require_support
from aoip_gym.network.fields import EVERY_OPTION
from aoip_gym.relaxation.programme import optimal_intervals
from aoip_gym.support.arrays import Ints

FEEDBACKS = ("none", "ack", "channel")
WAIT = 0  # A node's choice, if it is not the number of a channel.

_SUPPORTED = EVERY_OPTION - {"transmission_times", "battery_sizes", "harvest_probabilities"}
_WAKING_INTERVALS = 3  # A node wakes within so many of its intervals before the first slot.


def check_network(network: Network, user: str) -> None:
    """Refuse, by name, the fields that random access has no rules for."""
    advice = "under random access a transmission takes one slot, and nodes have mains power"
    require_support(network, user, _SUPPORTED, advice)


@bundle
class Medium(NamedTuple):
    """The last slot's choices, and what each node knows.

    Attributes:
        choices: For each node, `WAIT` or a channel from 1 to M.
        senders: How many nodes sent on each channel, from 0 to M - 1.
        since_ack: For each node, the slots since it sent its last acknowledged packet.
        since_sent: The slots since it last sent.
        misses: Its transmissions in a row that were not acknowledged.
    """

    choices: Ints
    senders: Ints
    since_ack: Ints
    since_sent: Ints
    misses: Ints


def new_medium(network: Network) -> Medium:
    """Room for this network's nodes and channels."""
    size = len(network)
    return Medium(
        choices=np.zeros(size, np.int64),
        senders=np.zeros(network.channels, np.int64),
        since_ack=np.zeros(size, np.int64),
        since_sent=np.zeros(size, np.int64),
        misses=np.zeros(size, np.int64),
    )


def wake(medium: Medium, state: Ints, network: Network, rng: np.random.Generator) -> None:
    """Begin an episode in a fresh `state`, as if each node had woken at a random earlier slot.

    From a common start, nodes that know their numbers could count off.
    """
    longest = np.ceil(_WAKING_INTERVALS * optimal_intervals(network)).astype(np.int64)
    awake = rng.integers(1, longest, endpoint=True)
    medium.choices[:] = WAIT
    medium.senders[:] = 0
    medium.since_ack[:] = awake
    medium.since_sent[:] = awake
    medium.misses[:] = 0
    state[AOIU] = awake
    if sample_age := positions(block_names(network)).sample_age:
        state[AOIU] += state[sample_age]  # What has arrived is older than the node's sample.
    state[AOIP] = state[AOIU]


@inlined
def resolve(medium: Medium, actions: Ints) -> None:
    """Write the action that sends each node which is alone on its channel."""
    size = len(medium.choices)
    for channel in range(len(medium.senders)):
        medium.senders[channel] = 0
    for node in range(size):
        choice = medium.choices[node]
        if choice != WAIT:
            medium.senders[choice - 1] += 1
            actions[0, choice - 1] = node
    for channel in range(actions.shape[1]):
        if medium.senders[channel] != 1:
            actions[0, channel] = size


@inlined
def learn(medium: Medium, traffic: Traffic) -> None:
    """Move each node's counts on by the slot that was just played."""
    size = len(medium.choices)
    for node in range(size):
        sent = medium.choices[node] != WAIT
        later = medium.since_sent[node] + 1
        medium.since_sent[node] = 1 if sent else later
        medium.since_ack[node] += 1
        medium.misses[node] += sent
    for channel in range(traffic.landed.shape[1]):
        if traffic.fates[0, channel] != LOST:
            node = traffic.landed[0, channel]
            medium.since_ack[node] = 1
            medium.misses[node] = 0


# The same, for Python to call.
resolve_now = allocation_free(resolve)
learn_now = allocation_free(learn)
