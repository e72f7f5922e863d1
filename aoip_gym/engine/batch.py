"""Running episodes of a batch of networks: what every kind of environment is built on."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from aoip_gym.catalogue.scenarios import NetworkLike
from aoip_gym.engine.actions import ActionCheck
from aoip_gym.engine.arguments import OBSERVATIONS, REWARDS, STARTS, initial_networks
from aoip_gym.engine.next_networks import NextNetworks
from aoip_gym.engine.spaces import LAYOUT_NOTE, ArrayMaskedActions
from aoip_gym.engine.stepping import (
    AVERAGE_AOIP,
    AVERAGE_PENALTY,
    BOUND,
    DEBT,
    DELIVERED,
    REWARD,
    SLOTS,
    TOTAL_AOIP,
    TOTAL_PENALTY,
    WASTEFUL,
    Episodes,
    Signals,
    specialised,
    step,
    write_masks,
    write_node_costs,
)
from aoip_gym.jit.compiling import entry_point
from aoip_gym.jit.streams import new_stream
from aoip_gym.jit.threads import MIN_NODES_TO_SPLIT, Split
from aoip_gym.model.blocks import BLOCKS
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.model.links import draw_first_levels
from aoip_gym.model.parameters import UNSHARED, Layout, Model, layout_of, model_of, with_processors
from aoip_gym.model.starts import first_state, random_states, with_missed_samples
from aoip_gym.model.world import World, world_around
from aoip_gym.network import Network, is_on, shares_processors
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.programme import programme_of
from aoip_gym.signals.features import feature_count, scratch_for
from aoip_gym.signals.scales import FEATURE_LIMIT, scales_of
from aoip_gym.stored.recipes import Part, State
from aoip_gym.support.arrays import Bools, Floats, Ints, Masks, Singles, aligned_zeros, with_row
from aoip_gym.support.checks import InputError, choice, truth

# A large batch waits for memory, so its states are int32 while no age can overflow: that is,
# while episodes and intervals are at most this long. A random start is under four intervals old.
_MAX_NARROW_SLOTS = 2**28
_MIN_NARROW_NODES = 20_000

# Loops over a few nodes are mostly overhead, so a large batch gets a kernel for its own size.
_MIN_SPECIALISED_ENVS = 256
_MAX_SPECIALISED_NODES = 16

# Options, an extended model and signals each make a node take about so many times as long.
_SLOWDOWN = 4

_RESET_OPTIONS = ("start", "network")
_UNPICKLED = ("_kernel", "_typed_episodes", "_info_rows", "actions", "step_one")
_STORED_FIGURES = {
    "average_aoip": AVERAGE_AOIP,
    "average_penalty": AVERAGE_PENALTY,
    "total": TOTAL_AOIP,
    "total_penalty": TOTAL_PENALTY,
    "slots": SLOTS,
}

Step = tuple[Singles, float, bool, bool, dict[str, Any]]


class Batch(Part):
    """The states, parameters and running figures of `count` environments.

    It takes the options that `AoIPEnv` documents. `network` may also be one network each.
    A `wider_layout` has room for options that the networks lack.
    The caller resets an environment once it has played `limit` slots.

    Attributes:
        blocks: The names of the state's blocks.
        figures: The running figures that `stepping` lists, with a column per environment.
        check: What checks the actions that `step` then takes.
        idle: The highest action. It is `size`, unless actions are places in a shortlist.
    """

    def __init__(
        self,
        count: int,
        limit: float,
        /,
        network: NetworkLike | Sequence[NetworkLike] | NetworkGenerator | None = None,
        start: str = "fresh",
        reward: str = "aoip",
        observation: str = "default",
        shortlist: int | None = None,
        node_costs: bool = False,
        array_masks: bool = False,
        wider_layout: Layout | None = None,
        **fields: Any,
    ) -> None:
        source = initial_networks(count, network, fields)
        self.start = choice("start", start, STARTS)
        self._regret = choice("reward", reward, REWARDS) == "regret"
        self.observation = choice("observation", observation, OBSERVATIONS)
        self._features = self.observation == "features"
        self._reports_node_costs = truth("node_costs", node_costs)
        self.array_masks = truth("array_masks", array_masks)
        self._generator = source if isinstance(source, NetworkGenerator) else None
        # A generator's draw stands in until the first reset.
        self.networks = source if isinstance(source, list) else [source.sample(0)] * count
        self.layout = wider_layout or layout_of(*self.networks)
        if self._regret and "misses" in self.layout.blocks:
            raise InputError(
                'reward="regret" does not take known_fading=False, since it needs the whole '
                'state; use reward="aoip"'
            )
        self.count = count
        self.size = len(self.networks[0])
        self.limit = limit
        self.blocks = self.layout.blocks
        self._owes = "debt" in self.layout.blocks
        self.channels = self.networks[0].channels
        self._masks_are_tuples = self.channels > 1 and not array_masks  # As `sample` takes them.
        self.idle = min(shortlist or self.size, self.size)
        self.check = ActionCheck(count, self.channels, self.idle)
        self._listed = np.full((count, self.idle + 1), self.size) if shortlist else None
        blocks = feature_count(self.layout) if self._features else len(self.blocks)
        self._shape = count, self.idle * blocks
        self._mask_shape = count, self.channels * (self.size + 1)
        slowdowns = [self.layout.has_options, self.layout.extended, self._regret or self._features]
        work = self.size * _SLOWDOWN ** sum(slowdowns)
        self._split = Split(count) if count > 1 and count * work >= MIN_NODES_TO_SPLIT else None

        self._specialises = count >= _MIN_SPECIALISED_ENVS and self.size <= _MAX_SPECIALISED_NODES
        large = self._specialises or count * self.size >= _MIN_NARROW_NODES
        narrow = large and limit <= _MAX_NARROW_SLOTS
        dtype = np.int32 if narrow and not self._owes else np.int64
        self.figures = np.zeros((SLOTS + 1, count))
        self._make_room_for_networks()
        states = aligned_zeros(count, len(self.blocks), self.size, dtype=dtype)
        world = world_around(states, self.channels)
        self.episodes = Episodes(
            model=None,  # type: ignore[arg-type]
            signals=None,
            **world._asdict(),
            figures=self.figures,
            flags=np.zeros((2, count), np.bool_),
            numbers=np.arange(count, dtype=np.uint64),
            block_count=len(self.blocks),
            size=self.size,
        )
        for row, each in enumerate(self.networks):
            self._set_network(row, each)
        self.states[:] = self._firsts

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _UNPICKLED}

    def _stored_state(self) -> State:
        """All that later steps depend on, by name."""
        return {
            "networks": self.networks,
            "next_networks": self.next_networks._stored_state(),
            "blocks": dict(zip(self.blocks, self.states.swapaxes(0, 1), strict=True)),
            "hidden": self.world.hidden._asdict(),
            "figures": {name: self.figures[row] for name, row in _STORED_FIGURES.items()},
        }

    def _restore_state(self, state: State) -> None:
        self.next_networks._restore_state(state["next_networks"])
        playing = zip(range(self.count), itertools.cycle(state["networks"]))
        self._change_networks({env: each for env, each in playing if each != self.network(env)})
        for name, values in state["blocks"].items():
            self.states[:, self.blocks.index(name)] = values
        for name, values in state["hidden"].items():
            getattr(self.world.hidden, name)[:] = values
        for name, row in _STORED_FIGURES.items():
            self.figures[row] = state["figures"].get(name, 0)
        self.figures[BOUND] = self._bounds
        if self.episodes.signals is not None:
            self.observe()  # It writes the shortlist and the regret's offers, for the next step.

    @property
    def states(self) -> Any:
        """The states, of shape (environment, block, node)."""
        return self.episodes.states

    @property
    def world(self) -> World:
        """All that the transition changes."""
        episodes = self.episodes
        return World(episodes.states, episodes.actions, episodes.traffic, episodes.hidden)

    @functools.cached_property
    def actions(self) -> Any:
        """What was played last: a node, or with several channels a row, per environment."""
        return self.episodes.actions if self.channels > 1 else self.episodes.actions[:, 0]

    @functools.cached_property
    def _kernel(self) -> Callable[..., bool]:
        outputs = np.empty((0, 0), np.float32), np.empty((0, 0), np.int8)
        return entry_point(step, 0, 0, self._typed_episodes, True, *outputs)

    @functools.cached_property
    def _typed_episodes(self) -> Episodes:
        """`episodes` in the type for which `_kernel` is compiled."""
        return specialised(self.episodes) if self._specialises else self.episodes

    def _set_network(self, row: int, network: Network) -> None:
        episodes = self.episodes
        programme = programme_of(network)
        self.networks[row] = network
        self._firsts[row] = first_state(network, self.blocks)
        self._intervals[row] = programme.intervals
        self._bounds[row] = programme.value
        states = episodes.states
        if programme.intervals.max() > _MAX_NARROW_SLOTS and states.dtype != np.int64:
            states = states.astype(np.int64)
            vars(self).pop("_kernel", None)
        model = with_row(episodes.model, row, len(self.networks), model_of(network, self.layout))
        signals = None
        if self._regret or self._features:
            signals = self._signals_with(row, model, states)
        self.episodes = episodes._replace(model=model, signals=signals, states=states)
        vars(self).pop("_typed_episodes", None)

    def _signals_with(self, row: int, model: Model, states: Ints) -> Signals:
        """The present signals, with those of this row's new network."""
        network = self.networks[row]
        rows = len(self.networks)
        relaxation = relax(network, self.layout)
        old: Any = (
            self.episodes.signals
            or Signals(
                gives_regret=self._regret,
                gives_features=self._features,
                relaxation=None,  # type: ignore[arg-type]
                scales=None,  # type: ignore[arg-type]
                offers=np.zeros((self.count, 2 * self.size + 1)),
                unshared=states[:0],
                unshared_model=model,
                scratch=(scratch_for(self.size, self.layout), scratch_for(self.size, self.layout)),
                listed=self._listed,
            )
        )
        plays_twice = self._regret and (shares_processors(network) or len(old.unshared) > 0)
        return old._replace(
            relaxation=with_row(old.relaxation, row, rows, relaxation),
            scales=with_row(old.scales, row, rows, scales_of(network, relaxation)),
            unshared=np.empty_like(states if plays_twice else states[:0]),
            unshared_model=with_processors(model, UNSHARED) if plays_twice else model,
        )

    def _make_room_for_networks(self) -> None:
        rows = len(self.networks)
        self._firsts = np.zeros((rows, len(self.blocks), self.size), np.int64)
        self._intervals = np.zeros((rows, self.size))
        self._bounds = np.zeros(rows)

    def regret_units(self) -> Floats:
        """For each network, the regret of keeping a typical node waiting for one slot."""
        assert self.episodes.signals is not None
        return self.episodes.signals.scales.unit / self.size

    def network(self, env: int) -> Network:
        """The network that one environment is playing."""
        return self.networks[env % len(self.networks)]

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """One environment's observation and action spaces. They depend only on size and blocks."""
        if self._features:
            box = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, self._shape[1:])
        else:
            highest = [BLOCKS[name].highest for name in self.blocks]
            box = spaces.Box(0, np.repeat(highest, self.size).astype(np.float32))
        vars(box)[LAYOUT_NOTE] = tuple(self.layout)
        if self.channels == 1:
            return box, spaces.Discrete(self.size + 1)
        kind = ArrayMaskedActions if self.array_masks else spaces.MultiDiscrete
        return box, kind([self.size + 1] * self.channels)

    @functools.cached_property
    def next_networks(self) -> NextNetworks:
        """What the environments play from their next resets on."""
        return NextNetworks(self.count, self.networks, self._generator)

    def start_from(self, options: dict[str, Any] | None, envs: Sequence[int] | None = None) -> str:
        """Take the options of a reset of `envs`, and return the kind of start that they ask for."""
        options = options or {}
        for name in options:
            choice("reset option", name, _RESET_OPTIONS)
        start = choice("start", options.get("start", self.start), STARTS)
        if options.get("network") is not None:
            self.next_networks.set(options["network"], envs)
        return start

    def _change_networks(self, changes: dict[int, Network]) -> None:
        if changes and len(self.networks) < self.count:  # So far they have shared one row.
            if len(changes) == self.count and len(set(map(id, changes.values()))) == 1:
                changes = {0: changes[0]}
            else:
                self.networks = self.networks * self.count
                changes = dict(enumerate(self.networks)) | changes
                self._make_room_for_networks()
                self.episodes = self.episodes._replace(model=None, signals=None)  # type: ignore[arg-type]
        for row, network in changes.items():
            self._set_network(row, network)

    def reset(self, envs: Sequence[int], rngs: Sequence[np.random.Generator], start: str) -> None:
        """Begin new episodes in `envs`, then `observe`. `rngs` holds one per environment."""
        self.episodes.hidden.streams[envs] = [new_stream(rngs[env]) for env in envs]
        self._change_networks(self.next_networks.take(envs, rngs))
        model = self.episodes.model
        rows = len(self.networks)
        own = np.array(envs, dtype=np.int64) % rows
        if start == "random" and envs:
            generators = [rngs[env] for env in envs]
            firsts = self._firsts[own]
            self.states[envs] = random_states(model, own, firsts, self._intervals[own], generators)
        elif not model.blocks.sample_age or (
            rows == 1 and not is_on(self.networks[0], "sample_probabilities")
        ):
            self.states[envs] = self._firsts[own if rows > 1 else 0]
        else:
            for env, row in zip(envs, own, strict=True):
                self.states[env] = with_missed_samples(self._firsts[row], model, row, rngs[env])
        draw_first_levels(self.world, envs, model)
        self.figures[:, envs] = 0
        self.episodes.flags[:, envs] = False
        self.figures[BOUND] = self._bounds

    def sent(self, env: int) -> list[int]:
        """The nodes that went on air in one environment's last slot."""
        return [node for node in self.episodes.traffic.sent[env].tolist() if node < self.size]

    def nodes_of(self, actions: Any) -> Any:
        """The node that each environment's action sends now, or `size` for idling."""
        return actions

    def step(self, actions: Any) -> tuple[Singles, Masks]:
        """Play checked actions and update `figures`. Return new observations and masks."""
        self.actions[:] = self.nodes_of(actions)
        return self._run(True)

    def observe(self) -> tuple[Singles, Masks]:
        """The observations and masks of the present states."""
        return self._run(False)

    def _run(self, plays: bool) -> tuple[Singles, Masks]:
        observations = np.empty(self._shape, np.float32)
        masks = np.empty(self._mask_shape, np.int8)
        episodes = self._typed_episodes
        if self._split:
            self._split.run(self._kernel, episodes, plays, observations, masks)
        else:
            self._kernel(0, self.count, episodes, plays, observations, masks)
        return observations, masks

    @property
    def rewards(self) -> Floats:
        """The rewards of the last step. The next one overwrites them."""
        return self.figures[REWARD]

    @property
    def bounds(self) -> Floats:
        """Each environment's lower bound."""
        return self.figures[BOUND]

    def node_costs(self) -> Floats:
        """Each node's weight times its penalty. A row's mean is that environment's cost."""
        costs = np.empty((self.count, self.size))
        write_node_costs(self.episodes.model, self.states, costs)
        return costs

    @functools.cached_property
    def _info_rows(self) -> dict[str, Any]:
        """For each key of the info that is one number, the array in which the kernel writes it."""
        rows = {
            "lower_bound": self.figures[BOUND],
            "average_aoip": self.figures[AVERAGE_AOIP],
            "wasteful": self.episodes.flags[WASTEFUL],
            "delivered": self.episodes.flags[DELIVERED],
        }
        if self._owes:
            rows["cost"] = self.figures[DEBT]
        if self.layout.extended:
            rows["average_penalty"] = self.figures[AVERAGE_PENALTY]
        return rows

    def report(self, masks: Masks) -> tuple[Floats, Bools, dict[str, Any]]:
        """The last step's rewards, which episodes it ended, and its infos as one array a key."""
        infos = {key: row.copy() for key, row in self._info_rows.items()}
        if self._reports_node_costs:
            infos["node_costs"] = self.node_costs()
        if self.channels > 1:
            masks = masks.reshape(self.count, self.channels, -1)
        infos["action_mask"] = masks
        return self.rewards.copy(), self.truncated(), infos

    def infos(self, masks: Masks) -> list[dict[str, Any]]:
        """Every environment's info."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.count)]
        for key, column in self.report(masks)[2].items():
            if column.ndim == 1:
                column = column.tolist()
            elif key == "action_mask" and self._masks_are_tuples:
                column = map(tuple, column)
            for info, value in zip(infos, column, strict=False):
                info[key] = value
        return infos

    @functools.cached_property
    def step_one(self) -> Callable[[Any], Step]:
        """For a batch of one, Gymnasium's `step`.

        Python takes most of its time, so all that can be is looked up once, and the kernel checks
        the action's range. A memoryview gives Python's numbers sooner than an array does.
        """
        kernel = self._kernel
        observations, masks = self.observe()  # Each step rewrites these, and returns copies.
        copy_observation = observations[0].copy
        infos = self.report(masks)[2]
        mask = infos["action_mask"][0]
        blank_info = dict.fromkeys(infos).copy  # It has room for all the keys from the start.
        as_tuple = operator.itemgetter(*range(self.channels)) if self._masks_are_tuples else None
        rewards = self.rewards.data
        info_rows = [(key, row.data) for key, row in self._info_rows.items()]
        reports_node_costs = self._reports_node_costs
        one_channel = self.channels == 1
        actions = self.episodes.actions[0].data

        def step_one(action: Any) -> Step:
            try:
                if one_channel:
                    actions[0] = action
                else:
                    actions[:] = action
            except (TypeError, ValueError, BufferError):  # It is no integer, or no array of int64.
                self.actions[0] = self.check.of_one(action)
            if not kernel(0, 1, self.episodes, True, observations, masks):
                raise InputError(self.check.complaint(action))
            info = blank_info()
            for key, row in info_rows:
                info[key] = row[0]
            if reports_node_costs:
                info["node_costs"] = self.node_costs()[0]
            info["action_mask"] = mask.copy() if as_tuple is None else as_tuple(mask.copy())
            return copy_observation(), rewards[0], False, False, info

        return step_one

    def truncated(self) -> Bools:
        """Which episodes have reached their limit."""
        return self.figures[SLOTS] >= self.limit

    def action_masks(self) -> Bools:
        """Which actions can help, for every environment."""
        masks = np.empty(self._mask_shape, np.int8)
        write_masks(self.episodes.numbers, self.episodes.model, self.states, masks)
        return masks.view(np.bool_)
