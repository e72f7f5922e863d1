"""Running episodes of a batch of networks: what every kind of environment is built on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from aoip_gym.bound import lower_bound
from aoip_gym.engine.stepping import (
    AVERAGE,
    BOUND,
    DELIVERED,
    FIGURE_COUNT,
    REWARD,
    SLOTS,
    STAND_STILL,
    WASTEFUL,
    step,
)
from aoip_gym.fields import MAX_PROCESSING_TIME, NODE_FIELDS
from aoip_gym.model.dynamics import (
    BUSY,
    MAX_OBSERVED_AGE,
    PROGRESS,
    block_count,
    initial_states,
    new_stream,
)
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.model.starts import draw_state
from aoip_gym.network import (
    ON_BUSY,
    Network,
    as_arrays,
    busy_sends_can_help,
)
from aoip_gym.relaxation import relax
from aoip_gym.relaxation.advantages import regrets
from aoip_gym.relaxation.features import (
    FEATURE_COUNT,
    FEATURE_LIMIT,
    UNIT,
    feature_constants,
    features,
)
from aoip_gym.scenarios import NetworkLike, choose_network
from aoip_gym.support.arrays import Bools, Floats, Ints, Masks, Singles
from aoip_gym.support.checks import InputError, choice, no_unknown_arguments, show, whole
from aoip_gym.support.threads import MIN_NODES_TO_SPLIT, run_split

STARTS = ("fresh", "random")
REWARDS = ("aoip", "regret")
OBSERVATIONS = ("default", "features")

# A large batch waits for memory, so its states are int32 while no age can overflow: that is,
# while episodes and intervals are at most this long. A random start is under four intervals old.
_MAX_NARROW_SLOTS = 2**28

_NETWORK_FIELDS = (*NODE_FIELDS, "on_busy")
_OPTIONS = (
    *_NETWORK_FIELDS,
    "network",
    "start",
    "reward",
    "observation",
    "render_mode",
    "num_envs",
    "max_episode_steps",
)


class Batch:
    """The states, parameters and running figures of `count` environments.

    It takes the options that `AoIPEnv` documents. `network` may also be one network each.
    The caller resets an environment once it has played `limit` slots.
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
        **fields: Any,
    ) -> None:
        no_unknown_arguments((name for name in fields if name not in _NETWORK_FIELDS), _OPTIONS)
        self.start = choice("start", start, STARTS)
        self._regret = choice("reward", reward, REWARDS) == "regret"
        self._features = choice("observation", observation, OBSERVATIONS) == "features"
        self._generator = network if isinstance(network, NetworkGenerator) else None
        self.networks = _initial_networks(count, network, fields)

        first, rows = self.networks[0], len(self.networks)
        self.count, self.size, self._limit = count, len(first), limit
        self._on_busy = ON_BUSY.index(first.on_busy)
        self._cells = block_count(first) * self.size
        self._fresh_state = initial_states(first)[0]
        narrow = count * self.size >= MIN_NODES_TO_SPLIT and limit <= _MAX_NARROW_SLOTS
        self.states = initial_states(first, count, np.int32 if narrow else np.int64)
        self.figures = np.zeros((FIGURE_COUNT, count))
        self._streams = np.zeros(count, dtype=np.int64)
        self._times = np.zeros((rows, self.size), dtype=np.int64)
        self._weights, self._success, self._intervals = np.zeros((3, rows, self.size))
        self._unmasked = np.zeros(rows, dtype=np.bool_)
        self._bounds = np.zeros(rows)
        self._relaxed: dict[str, Floats] = {}
        for row, each in enumerate(self.networks):
            self._set_network(row, each)

    def _set_network(self, row: int, network: Network) -> None:
        self.networks[row] = network
        self._times[row], self._weights[row], self._success[row] = as_arrays(network)
        self._unmasked[row] = busy_sends_can_help(network)
        bound = lower_bound(network)
        self._bounds[row], self._intervals[row] = bound.value, 1 / bound.rates
        if self._intervals[row].max() > _MAX_NARROW_SLOTS:
            self.states = self.states.astype(np.int64, copy=False)
        if self._regret or self._features:
            relaxation = relax(network)
            self._store("nodes", row, relaxation.nodes)
            self._store("tables", row, relaxation.table)
            self._store("constants", row, feature_constants(relaxation))

    def _store(self, name: str, row: int, values: Floats) -> None:
        """Keep one network's array in a stack of them, which widens to hold the longest."""
        stack = self._relaxed.get(name, np.zeros((len(self.networks), 0, *values.shape[1:])))
        if stack.shape[1] < len(values):
            extra = np.zeros((len(stack), len(values) - stack.shape[1], *values.shape[1:]))
            stack = self._relaxed[name] = np.concatenate([stack, extra], axis=1)
        stack[row, : len(values)] = values

    def regret_units(self) -> Floats:
        """For each network, the regret of keeping a typical node waiting for one slot."""
        return self._relaxed["constants"][:, UNIT, 0] / self.size

    def network(self, env: int) -> Network:
        """The network that one environment is playing."""
        return self.networks[env % len(self.networks)]

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """One environment's observation and action spaces. They depend only on size and model."""
        if self._features:
            box = spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, (FEATURE_COUNT * self.size,))
        else:
            high = np.full(self._fresh_state.shape, MAX_OBSERVED_AGE, dtype=np.float32)
            high[BUSY], high[PROGRESS] = 1, MAX_PROCESSING_TIME
            box = spaces.Box(0, high.ravel())
        return box, spaces.Discrete(self.size + 1)

    def start_from(self, options: dict[str, Any] | None) -> str:
        """Check the options of a reset, and return the kind of start that they ask for."""
        for name in options or ():
            choice("reset option", name, ("start",))
        return choice("start", (options or {}).get("start", self.start), STARTS)

    def reset(self, envs: Sequence[int], rngs: Sequence[np.random.Generator], start: str) -> None:
        """Begin new episodes in `envs`. `rngs` has one generator for each in the whole batch."""
        self.states[envs] = self._fresh_state
        self._streams[envs] = [new_stream(rngs[env]) for env in envs]
        if self._generator is not None:
            for env in envs:
                self._set_network(env, self._generator.sample(rngs[env]))
        if start == "random":
            for env in envs:
                row = env % len(self.networks)
                draw_state(self.states[env], self._times[row], self._intervals[row], rngs[env])
        self.figures[:, envs] = 0
        self.figures[BOUND] = self._bounds

    def checked(self, actions: Any) -> Ints:
        """One valid action per environment, or an error."""
        given = np.asarray(actions)
        if given.shape != (self.count,) or given.dtype.kind not in "iu":
            raise InputError(
                f"actions must be {self.count} integers, one per environment, "
                f"not {given.dtype} of shape {given.shape}"
            )
        valid = given.astype(np.int64)
        env = valid.view(np.uint64).argmax()  # As unsigned, negative ones are huge.
        if not 0 <= valid[env] <= self.size:
            raise InputError(f"environment {env}: {self.wrong_action(given[env])}")
        return valid

    def wrong_action(self, action: object) -> str:
        """The message for an invalid action."""
        return f"action must be an integer from 0 to {self.size} (idle), not {show(action)}"

    def step(self, actions: Ints) -> tuple[Singles, Masks]:
        """Play checked actions and update `figures`. Return new observations and masks."""
        if not self._regret:
            return self._run(actions)
        nodes, tables = self._relaxed["nodes"], self._relaxed["tables"]
        regret = regrets(self.states, actions, nodes, tables, self._on_busy)
        outputs = self._run(actions)
        self.figures[REWARD] = 0.0 - regret
        return outputs

    @property
    def rewards(self) -> Floats:
        """The rewards of the last step. The next one overwrites them."""
        return self.figures[REWARD]

    @property
    def bounds(self) -> Floats:
        """Each environment's lower bound."""
        return self.figures[BOUND]

    def infos(self, masks: Masks) -> list[dict[str, Any]]:
        """Every environment's info."""
        return list(map(info, self.figures.T.tolist(), masks))

    def truncated(self) -> Bools:
        """Which episodes have reached their limit."""
        return self.figures[SLOTS] >= self._limit

    def observe(self) -> tuple[Singles, Masks]:
        """The observations and masks of the present states."""
        return self._run(np.full(self.count, STAND_STILL, dtype=np.int64))

    def _run(self, actions: Ints) -> tuple[Singles, Masks]:
        count = self.count
        observations = np.empty((count, self._cells), np.float32)
        masks = np.empty((count, self.size + 1), np.int8)
        arguments = (
            self.states,
            actions,
            self._times,
            self._weights,
            self._success,
            self._unmasked,
            self._on_busy,
            self._streams,
            self.figures,
            observations,
            masks,
        )
        if count * self.size < MIN_NODES_TO_SPLIT:
            step(0, count, *arguments)
        else:
            run_split(step, count, self.size, *arguments)
        if self._features:
            nodes, tables, constants = self._relaxed.values()
            observations = features(self.states, nodes, tables, constants, self._on_busy)
        return observations, masks

    def action_masks(self) -> Bools:
        """Which actions can help, for every environment."""
        masks = np.ones((self.count, self.size + 1), dtype=np.bool_)
        masks[:, :-1] = (self.states[:, BUSY] == 0) | self._unmasked[:, None]
        return masks


def info(figures: Sequence[float], mask: Masks) -> dict[str, Any]:
    """One environment's info, from its column of `Batch.figures`."""
    return {
        "lower_bound": figures[BOUND],
        "average_aoip": figures[AVERAGE],
        "wasteful": figures[WASTEFUL] > 0,
        "delivered": figures[DELIVERED] > 0,
        "action_mask": mask,
    }


def episode_limit(max_episode_steps: int | None) -> float:
    """The slot at which episodes are truncated. None and -1 mean never, as in Gymnasium."""
    if max_episode_steps in (None, -1):
        return np.inf
    return whole("max_episode_steps", max_episode_steps, 1)


def _initial_networks(count: int, source: Any, fields: dict[str, Any]) -> list[Network]:
    """One network for the whole batch, or one for each environment."""
    if isinstance(source, NetworkGenerator):
        for name in (name for name, value in fields.items() if value is not None):
            raise InputError(f"give {name} to the NetworkGenerator, not beside it")
        return [source.sample(0)] * count  # Stands in until the first reset.
    if not isinstance(source, list | tuple):
        return [choose_network(source, "paper-example", **fields)]
    networks = [choose_network(each, "paper-example", **fields) for each in source]
    if len(networks) != count:
        raise InputError(f"network lists {len(networks)} networks for {count} environment(s)")
    first = networks[0]
    for index, each in enumerate(networks):
        if (len(each), each.on_busy) != (len(first), first.on_busy):
            raise InputError(
                f"the networks of a batch need one size and one on_busy: network {index} has "
                f"{len(each)} nodes and {each.on_busy!r}, network 0 {len(first)} and "
                f"{first.on_busy!r}"
            )
    return networks
