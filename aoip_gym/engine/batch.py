"""Running episodes of a batch of networks: what every kind of environment is built on."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from aoip_gym.engine.arguments import OBSERVATIONS, REWARDS, STARTS, initial_networks
from aoip_gym.engine.next_networks import NextNetworks
from aoip_gym.engine.reports import FIGURES, columns_of, read_first
from aoip_gym.engine.stepping import STAND_STILL, Shaping, Stage, step, write_masks
from aoip_gym.fields import MAX_PROCESSING_TIME, MAX_SPELL
from aoip_gym.model.blocks import MAX_OBSERVED_AGE
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.model.parameters import form_of, model_of
from aoip_gym.model.starts import first_state, random_states
from aoip_gym.network import Network, is_on
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.features import feature_count, scratch_for
from aoip_gym.relaxation.rates import optimal_intervals, programme_value
from aoip_gym.relaxation.scales import FEATURE_LIMIT, scales_of
from aoip_gym.scenarios import NetworkLike
from aoip_gym.support.arrays import Bools, Floats, Masks, Singles, aligned_zeros, with_row
from aoip_gym.support.checks import InputError, choice, show
from aoip_gym.support.compiling import entry_point
from aoip_gym.support.streams import new_stream
from aoip_gym.support.threads import MIN_NODES_TO_SPLIT, Split

# A large batch waits for memory, so its states are int32 while no age can overflow: that is,
# while episodes and intervals are at most this long. A random start is under four intervals old.
_MAX_NARROW_SLOTS = 2**28
_MIN_NARROW_NODES = 20_000

# Loops over a few nodes are mostly overhead, so a large batch gets a kernel for its own size.
_MIN_UNROLLED_ENVS, _MAX_UNROLLED_NODES = 256, 16

_DEARER = 4  # With options, the regret or features, a node costs about so many times more.

_RESET_OPTIONS = ("start", "network")
_UNPICKLED = ("_kernel", "step_one")

_HIGHEST = {"busy": 1, "progress": MAX_PROCESSING_TIME, "next_sample": MAX_SPELL, "chance": 1}

Step = tuple[Singles, float, bool, bool, dict[str, Any]]


class Batch:
    """The states, parameters and running figures of `count` environments.

    It takes the options that `AoIPEnv` documents. `network` may also be one network each.
    The caller resets an environment once it has played `limit` slots.

    Attributes:
        blocks: The names of the state's blocks.
        figures: One record of `FIGURES` per environment.
        idle: The highest action. It is `size`, unless actions are places in a shortlist.
        actions: What the next `play` plays.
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
        **fields: Any,
    ) -> None:
        source = initial_networks(count, network, fields)
        self.start = choice("start", start, STARTS)
        self._regret = choice("reward", reward, REWARDS) == "regret"
        self._features = choice("observation", observation, OBSERVATIONS) == "features"
        self._generator = source if isinstance(source, NetworkGenerator) else None
        # A generator's draw stands in until the first reset.
        self.networks = source if isinstance(source, list) else [source.sample(0)] * count
        self.form = form_of(*self.networks)
        self.count, self.size, self.limit = count, len(self.networks[0]), limit
        self.blocks, self._owes = self.form.blocks, "debt" in self.form.blocks
        self.idle = min(shortlist or self.size, self.size)
        self._listed = np.full((count, self.idle + 1), self.size) if shortlist else None
        blocks = feature_count(self.form) if self._features else len(self.blocks)
        self._shape = count, self.idle * blocks
        self._mask_shape = count, self.size + 1
        work = self.size * _DEARER ** (self.form.options + (self._regret or self._features))
        self._split = Split(count) if count > 1 and count * work >= MIN_NODES_TO_SPLIT else None

        unrolled = count >= _MIN_UNROLLED_ENVS and self.size <= _MAX_UNROLLED_NODES
        large = unrolled or count * self.size >= _MIN_NARROW_NODES
        narrow = large and limit <= _MAX_NARROW_SLOTS
        dtype = np.int32 if narrow and not self._owes else np.int64
        self.figures = np.zeros(count, dtype=FIGURES)
        self.actions = np.zeros(count, dtype=np.int64)
        self._intervals = np.zeros((len(self.networks), self.size))
        self._bounds = np.zeros(len(self.networks))
        self.stage = Stage(
            model=None,  # type: ignore[arg-type]
            shaping=None,
            states=aligned_zeros(count, len(self.blocks), self.size, dtype=dtype),
            actions=self.actions,
            streams=np.zeros(count, dtype=np.int64),
            figures=self.figures,
            numbers=np.arange(count, dtype=np.uint64),
            unrolled=(True,) * self.size * unrolled,
        )
        for row, each in enumerate(self.networks):
            self._set_network(row, each)
        self.states[:] = first_state(self.stage.model)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _UNPICKLED}

    @property
    def states(self) -> Any:
        """The states, of shape (environment, block, node)."""
        return self.stage.states

    @functools.cached_property
    def _kernel(self) -> Callable[..., None]:
        outputs = np.empty((0, 0), np.float32), np.empty((0, 0), np.int8)
        return entry_point(step, 0, 0, self.stage, *outputs)

    def _set_network(self, row: int, network: Network) -> None:
        stage, rows = self.stage, len(self.networks)
        self.networks[row] = network
        intervals = self._intervals[row] = optimal_intervals(network)
        self._bounds[row] = programme_value(network, intervals)
        states, shaping = stage.states, stage.shaping
        if intervals.max() > _MAX_NARROW_SLOTS and states.dtype != np.int64:
            states = states.astype(np.int64)
            vars(self).pop("_kernel", None)
        if self._regret or self._features:
            relaxation = relax(network, self.form)
            old: Any = (shaping.relaxation, shaping.scales) if shaping else (None, None)
            shaping = Shaping(
                self._regret,
                self._features,
                with_row(old[0], row, rows, relaxation),
                with_row(old[1], row, rows, scales_of(network, relaxation)),
                shaping.regrets if shaping else np.zeros(self._mask_shape),
                shaping.scratch if shaping else (scratch_for(self.size), scratch_for(self.size)),
                self._listed,
            )
        model = with_row(stage.model, row, rows, model_of(network, self.form))
        self.stage = stage._replace(model=model, shaping=shaping, states=states)

    def regret_units(self) -> Floats:
        """For each network, the regret of keeping a typical node waiting for one slot."""
        assert self.stage.shaping is not None
        return self.stage.shaping.scales.unit / self.size

    def network(self, env: int) -> Network:
        """The network that one environment is playing."""
        return self.networks[env % len(self.networks)]

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """One environment's observation and action spaces. They depend only on size and blocks."""
        if self._features:
            box = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, self._shape[1:])
        else:
            highest = [_HIGHEST.get(name, MAX_OBSERVED_AGE) for name in self.blocks]
            box = spaces.Box(0, np.repeat(highest, self.size).astype(np.float32))
        return box, spaces.Discrete(self.size + 1)

    @functools.cached_property
    def next_networks(self) -> NextNetworks:
        """What the environments play from their next resets on."""
        return NextNetworks(self.count, self.networks, self._generator)

    def start_from(self, options: dict[str, Any] | None, envs: Sequence[int] | None = None) -> str:
        """Take the options of a reset of `envs`, and return the kind of start that they ask for."""
        options = {choice("reset option", k, _RESET_OPTIONS): v for k, v in (options or {}).items()}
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
                self._intervals = np.zeros((self.count, self.size))
                self._bounds = np.zeros(self.count)
                self.stage = self.stage._replace(model=None, shaping=None)  # type: ignore[arg-type]
        for row, network in changes.items():
            self._set_network(row, network)

    def reset(self, envs: Sequence[int], rngs: Sequence[np.random.Generator], start: str) -> None:
        """Begin new episodes in `envs`, then `observe`. `rngs` holds one per environment."""
        self.stage.streams[envs] = [new_stream(rngs[env]) for env in envs]
        self._change_networks(self.next_networks.take(envs, rngs))
        model, rows = self.stage.model, len(self.networks)
        if start == "random" and envs:
            own, generators = np.array(envs) % rows, [rngs[env] for env in envs]
            self.states[envs] = random_states(model, own, self._intervals[own], generators)
        elif model.options is None or (
            rows == 1 and not is_on(self.networks[0], "sample_probabilities")
        ):
            self.states[envs] = first_state(model)
        else:
            for env in envs:
                self.states[env] = first_state(model, env % rows, rngs[env])
        self.figures[envs] = 0
        self.figures["lower_bound"] = self._bounds

    def checked(self, actions: Any) -> Any:
        """One valid action per environment, or an error."""
        given = np.asarray(actions)
        if given.shape != (self.count,) or given.dtype.kind not in "iu":
            raise InputError(
                f"actions must be {self.count} integers, one per environment, "
                f"not {given.dtype} of shape {given.shape}"
            )
        valid = given.astype(np.int64, copy=False)
        env = valid.view(np.uint64).argmax()  # As unsigned, negative ones are huge.
        if not 0 <= valid[env] <= self.idle:
            raise InputError(f"environment {env}: {self.wrong_action(given[env])}")
        return valid

    def wrong_action(self, action: object) -> str:
        """The message for an invalid action."""
        return f"action must be an integer from 0 to {self.idle} (idle), not {show(action)}"

    def nodes_of(self, actions: Any) -> Any:
        """The node that each environment's action sends now, or `size` for idling."""
        return actions

    def step(self, actions: Any) -> tuple[Singles, Masks]:
        """Play checked actions and update `figures`. Return new observations and masks."""
        self.actions[:] = actions
        return self.play()

    def observe(self) -> tuple[Singles, Masks]:
        """The observations and masks of the present states."""
        return self.step(STAND_STILL)

    def play(self) -> tuple[Singles, Masks]:
        """`step` with `actions`."""
        observations, masks = np.empty(self._shape, np.float32), np.empty(self._mask_shape, np.int8)
        if self._split:
            self._split.run(self._kernel, self.stage, observations, masks)
        else:
            self._kernel(0, self.count, self.stage, observations, masks)
        return observations, masks

    @property
    def rewards(self) -> Floats:
        """The rewards of the last step. The next one overwrites them."""
        return self.figures["reward"]

    @property
    def bounds(self) -> Floats:
        """Each environment's lower bound."""
        return self.figures["lower_bound"]

    def report(self, masks: Masks) -> tuple[Floats, Bools, dict[str, Any]]:
        """The last step's rewards, which episodes it ended, and its infos as one array a key."""
        rewards, truncated, infos = columns_of(self.figures, self.limit, self._owes)
        infos["action_mask"] = masks
        return rewards, truncated, infos

    def infos(self, masks: Masks) -> list[dict[str, Any]]:
        """Every environment's info."""
        columns = self.report(masks)[2]
        lists = (each.tolist() if each.ndim == 1 else each for each in columns.values())
        return [dict(zip(columns, row, strict=False)) for row in zip(*lists, strict=True)]

    @functools.cached_property
    def step_one(self) -> Callable[[int], Step]:
        """For a batch of one, Gymnasium's `step` for a checked action, with the least Python."""
        observations, masks = self.observe()
        observation, mask, kernel, owes = observations[0], masks[0], self._kernel, self._owes
        actions, figures = self.actions.data, self.figures.view(np.uint8).data

        def step_one(action: int) -> Step:
            actions[0] = action
            kernel(0, 1, self.stage, observations, masks)
            reward, bound, average, wasteful, delivered, cost = read_first(figures)
            info = {
                "lower_bound": bound,
                "average_aoip": average,
                "wasteful": wasteful,
                "delivered": delivered,
                "action_mask": mask.copy(),
            }
            if owes:
                info["cost"] = cost
            return observation.copy(), reward, False, False, info

        return step_one

    def truncated(self) -> Bools:
        """Which episodes have reached their limit."""
        return self.figures["slots"] >= self.limit

    def action_masks(self) -> Bools:
        """Which actions can help, for every environment."""
        masks = np.empty(self._mask_shape, np.int8)
        write_masks(self.stage.numbers, self.stage.model, self.states, masks)
        return masks.view(np.bool_)
