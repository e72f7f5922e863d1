"""The base of our policies: one compiled rule serves both `predict` and `evaluate`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.model.blocks import (
    ALL_BLOCKS,
    FRACTIONS,
    MAX_OBSERVED_AGE,
    ONE,
    Blocks,
    block_names,
    positions,
)
from aoip_gym.network import MAX_NODES, Network, has_options, without_options
from aoip_gym.scenarios import NetworkLike, load_network
from aoip_gym.support.arrays import Floats, Ints, Singles
from aoip_gym.support.checks import InputError
from aoip_gym.support.compiling import inlined, lean

Rule = Callable[[Ints, Any, Ints, Ints], None]
"""``rule(states, parameters, memory, actions)`` writes one action per row of `states`."""


class Constants(NamedTuple):
    """What a simple rule knows. All take this one type, so one compiled loop serves them all."""

    blocks: Blocks = positions(())
    factors: Floats = np.zeros(0)
    success: Floats = np.zeros(0)
    periods: Ints = np.zeros(0, np.int64)
    slots: Ints = np.zeros(0, np.int64)
    has_options: bool = False


_MAX_AGE_BITS = int(np.float32(MAX_OBSERVED_AGE).view(np.int32))
_NODE_BITS = 2 ** MAX_NODES.bit_length() - 1


@inlined
def bid(score: float, node: int) -> int:
    """A number whose maximum over the nodes names the best score, ties going to the lowest node.

    Positive floats sort as their bits do. The last bits make way for the node, which also makes
    a tie of scores that differ only by rounding error. A maximum of integers always uses SIMD.
    """
    return ((int(np.float64(score).view(np.int64)) + _NODE_BITS // 2) | _NODE_BITS) - node


@inlined
def signed_bid(score: float, node: int) -> int:
    """`bid` for a score of either sign."""
    bits = int(np.float64(score).view(np.int64))
    size = (bits & 0x7FFFFFFFFFFFFFFF) + _NODE_BITS // 2 & ~_NODE_BITS
    return ((size if bits >= 0 else -size) | _NODE_BITS) - node


@inlined
def bidder(best_bid: int) -> int:
    """The node that made this bid."""
    return _NODE_BITS - (best_bid & _NODE_BITS)


@inlined
def winner(best_bid: int, idle: int) -> int:
    """The node that made this bid, or `idle` if its score was not positive."""
    return bidder(best_bid) if best_bid > _NODE_BITS else idle


@lean
def _to_states(observations: Singles, bits: Ints, whole_blocks: int, states: Ints) -> bool:
    """Copy observations and their `bits` to `states`, and say whether they could be ours."""
    count, blocks, size = states.shape
    wrong = 0
    for env in range(count):
        for block in range(blocks):
            for node in range(size):
                cell = block * size + node
                # Compared as bits, since kernels assume that no float is NaN or infinite.
                in_range = (bits[env, cell] & 0x7FFFFFFF) <= _MAX_AGE_BITS
                value = observations[env, cell] if in_range else np.float32(-1)
                if block < whole_blocks:
                    states[env, block, node] = np.int32(value)
                    wrong |= (value < 0) | (value != np.float32(np.int32(value)))
                else:
                    states[env, block, node] = int(np.float64(value) * ONE)
                    wrong |= int(value < 0)
    return not wrong


class Policy:
    """A policy for one network. A subclass sets the rule and its parameters.

    It is internal. Users' own compiled policies are made with `IndexPolicy`.
    """

    _rule: Rule
    _parameters: Any
    _memory_size = 0
    _compiled = True
    _random = False
    _sees_debts = False
    _known_period = 0  # `evaluate` runs long enough to see it repeat.

    def __init__(self, network: NetworkLike) -> None:
        self.network = load_network(network)
        self._size = len(self.network)
        self._blocks = block_names(self.network)
        self._whole_blocks = sum(name not in FRACTIONS for name in self._blocks)
        # One that was built without options can run where there are some, blind to them.
        most = len(self._blocks if has_options(self.network) else ALL_BLOCKS)
        self._widths = range(len(self._blocks) * self._size, most * self._size + 1, self._size)

    def _check_network(self, network: Network) -> None:
        """Refuse a network whose states the rule would misread."""
        own, name = self.network, type(self).__name__
        seen = network if has_options(own) else without_options(network)
        if own.processing_times != seen.processing_times:
            raise InputError(f"this {name} was built for another network, {own}")
        if block_names(network)[: len(self._blocks)] != self._blocks:
            kind = "queues" if own.on_busy == "queue" != network.on_busy else "other options"
            raise InputError(f"this {name} was built for a network with {kind}")

    def _private_parameters(self) -> Any:
        """The parameters for one run or call. A rule's room to work in is not for two threads."""
        return self._parameters

    def _check_actions(self, actions: Ints) -> None:
        """Raise if the rule gave up, which it says with a negative action."""

    def _new_memory(self, count: int, rng: np.random.Generator | None = None) -> Ints:
        """What the rule remembers at the start of `count` episodes."""
        return np.zeros((count, self._memory_size), dtype=np.int64)

    def predict(
        self,
        observation: Any,
        state: tuple[Ints, ...] | None = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, tuple[Ints, ...] | None]:
        """Choose an action for one default observation, or one for each of a batch.

        Args:
            observation: From an environment with the default observation.
            state: What the last call returned, or None at the start. Pass it on: it holds
                whatever the policy remembers.
            episode_start: For each observation, whether to forget that state.
            deterministic: Ignored; it is there for Stable-Baselines3's signature.
            action_masks: Ignored too, for MaskablePPO's. The observation holds the mask.
        """
        try:
            given = np.ascontiguousarray(observation, dtype=np.float32)
        except (TypeError, ValueError):
            raise InputError("predict takes the observation alone, an array of numbers") from None
        if given.ndim > 2 or given.shape[-1] not in self._widths:
            raise InputError(
                f"{type(self).__name__} takes the default observation of its {self._size} nodes, "
                f"{min(self._widths)} numbers or a batch of them, not shape {given.shape}"
            )
        count = len(given) if given.ndim == 2 else 1
        states = np.empty((count, len(self._blocks), self._size), dtype=np.int64)
        rows = given.reshape(count, given.shape[-1])
        if not _to_states(rows, rows.view(np.int32), self._whole_blocks, states):
            raise InputError(
                f"{type(self).__name__} takes the default observation, whose entries are whole "
                "numbers of slots; this one is not (is it normalised?)"
            )
        memory = self._recall(state, episode_start, count)
        actions = np.empty(count, dtype=np.int64)
        self._rule(states, self._private_parameters(), memory, actions)
        self._check_actions(actions)
        return actions if given.ndim == 2 else actions[0], (memory,) if memory.size else None

    def _recall(self, state: Any, episode_start: Any, count: int) -> Ints:
        """A copy of the memory in `state`, made new where an episode starts."""
        if state is None or not self._memory_size:
            return self._new_memory(count)
        memory = np.array(state[0], dtype=np.int64, order="C")
        if memory.shape != (count, self._memory_size):
            raise InputError(f"state is not what this policy returned for {count} observation(s)")
        if episode_start is not None:
            starts = np.asarray(episode_start, dtype=np.bool_).ravel()
            if len(starts) != count:
                raise InputError(f"episode_start has {len(starts)} entries, not {count}")
            memory[starts] = self._new_memory(int(starts.sum()))
        return memory
