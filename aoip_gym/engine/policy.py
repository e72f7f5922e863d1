"""The base of our policies: one compiled rule serves both `predict` and `evaluate`."""

import copy
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoip_gym.catalogue.scenarios import NetworkLike, load_network
from aoip_gym.jit.bundles import bundle
from aoip_gym.jit.compiling import allocation_free, entry_point
from aoip_gym.jit.rules import Rule
from aoip_gym.model.blocks import BLOCKS, MAX_OBSERVED_AGE, block_names
from aoip_gym.model.parameters import Model, extends, model_of
from aoip_gym.model.selector import Auction, new_auction
from aoip_gym.network import Network, has_options, require_support, without_options
from aoip_gym.stored import upgrading
from aoip_gym.stored.recipes import State, Stored
from aoip_gym.support.arrays import Floats, Ints, Singles
from aoip_gym.support.checks import InputError


@bundle
class Constants(NamedTuple):
    """What a simple rule knows. All take this one type, so one compiled loop serves them all.

    Attributes:
        reals: Rows of the rule's own choosing, with one entry per node.
        counts: Likewise, of any length.
    """

    model: Model
    reals: Floats
    counts: Ints
    auction: Auction


def constants_of(network: Network, reals: Any = ((),), counts: Any = ((),)) -> Constants:
    """The constants of a rule for this network."""
    model = model_of(network)
    auction = new_auction(len(network), extends(model.options))
    return Constants(model, np.array(reals, np.float64), np.array(counts, np.int64), auction)


_MAX_AGE_BITS = int(np.float32(MAX_OBSERVED_AGE).view(np.int32))


@allocation_free
def _to_states(observations: Singles, bits: Ints, units: Ints, states: Ints) -> bool:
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
                if units[block] == 1:
                    states[env, block, node] = np.int32(value)
                    wrong |= (value < 0) | (value != np.float32(np.int32(value)))
                else:
                    states[env, block, node] = int(np.float64(value) * units[block])
                    wrong |= int(value < 0)
    return not wrong


class Policy(Stored):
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
    _supports: Collection[str] = ()  # The options that it takes. It refuses others by name.
    _stored_attributes: Collection[str] = ()  # Those that a pickle needs, beside the arguments.
    _advice = "MaxWeight, Whittle and the agents take every option"

    notes: tuple[str, ...] = ()
    """Where the policy falls back to something simpler on this network, in words."""

    def __init__(self, network: NetworkLike) -> None:
        self.network = load_network(network)
        require_support(self.network, type(self).__name__, self._supports, self._advice)
        self._size = len(self.network)
        self._blocks = block_names(self.network)
        self._units = np.array([BLOCKS[name].unit for name in self._blocks])
        # One that was built without options can run where there are some, blind to them.
        most = len(self._blocks if has_options(self.network) else BLOCKS)
        self._widths = range(len(self._blocks) * self._size, most * self._size + 1, self._size)

    def _check_network(self, network: Network) -> None:
        """Refuse a network whose states the rule would misread."""
        own = self.network
        name = type(self).__name__
        seen = network if has_options(own) else without_options(network)
        if (own.processing_times, own.channels) != (seen.processing_times, network.channels):
            raise InputError(f"this {name} was built for another network, {own}")
        if block_names(network)[: len(self._blocks)] != self._blocks:
            kind = "queues" if own.on_busy == "queue" != network.on_busy else "other options"
            raise InputError(f"this {name} was built for a network with {kind}")

    def _private_parameters(self) -> Any:
        """The parameters for one run or call. A rule's room to work in is not for two threads."""
        auction = getattr(self._parameters, "auction", None)
        return (
            self._parameters._replace(auction=copy.deepcopy(auction))
            if auction
            else self._parameters
        )

    def _check_actions(self, actions: Ints) -> None:
        """Raise if the rule gave up, which it says with a negative action."""

    def _new_memory(self, count: int, rng: np.random.Generator | None = None) -> Ints:
        """What the rule remembers at the start of `count` episodes."""
        return np.zeros((count, self._memory_size), dtype=np.int64)

    def _note_senders(self, memory: Ints, senders: Sequence[int]) -> None:
        """Tell a rule that learns which nodes really started, if not those that it chose."""

    def predict(
        self,
        observation: Any,
        state: tuple[Ints, ...] | None = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, tuple[Ints, ...] | None]:
        """Choose an action for one default observation, or one for each of a batch.

        With several channels, an action has an entry for each.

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
        if not _to_states(rows, rows.view(np.int32), self._units, states):
            raise InputError(
                f"{type(self).__name__} takes the default observation, whose entries are whole "
                "numbers of slots; this one is not (is it normalised?)"
            )
        memory = self._recall(state, episode_start, count)
        actions = np.empty((count, self.network.channels), dtype=np.int64)
        self._apply(states, memory, actions)
        self._check_actions(actions)
        actions = actions if self.network.channels > 1 else actions[:, 0]
        return actions if given.ndim == 2 else actions[0], (memory,) if memory.size else None

    def _apply(self, states: Ints, memory: Ints, actions: Ints) -> None:
        """Call the rule with private parameters that no other thread is using just now."""
        spare = vars(self).setdefault("_spare", [])
        try:
            code, parameters = spare.pop()
        except IndexError:
            parameters = self._private_parameters()
            code = entry_point(self._rule, states, parameters, memory, actions)
        code(states, parameters, memory, actions)
        spare.append((code, parameters))

    def _stored_state(self) -> State:
        """All else follows from the recipe, unless the user added it."""
        derived = (self._built_attributes | {"_spare"}).difference(self._stored_attributes)
        return {name: each for name, each in super()._stored_state().items() if name not in derived}

    def _upgrade_pickle(self, attributes: State) -> tuple[State, State]:
        return upgrading.policy(attributes)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Policy":
        """The copy shares what follows from the recipe, since that never changes."""
        twin = memo[id(self)] = copy.copy(self)
        vars(twin).pop("_spare", None)
        for name in self._stored_state():
            vars(twin)[name] = copy.deepcopy(vars(self)[name], memo)
        return twin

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
