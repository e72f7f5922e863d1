"""The PettingZoo environment, which `parallel_env` makes and describes."""

import math
import operator
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.utils import seeding

from aoip_gym.access.medium import (
    FEEDBACKS,
    WAIT,
    check_network,
    learn_now,
    new_medium,
    resolve_now,
    wake,
)
from aoip_gym.access.policy import AccessPolicy
from aoip_gym.access.runs import AccessSimulation
from aoip_gym.access.stepped_runs import ParallelSimulation
from aoip_gym.access.views import NodeViews, agent_names
from aoip_gym.drawing.history import Setting
from aoip_gym.drawing.viewer import RENDER_METADATA, Viewed, Viewer
from aoip_gym.engine.arguments import episode_limit
from aoip_gym.engine.batch import Batch
from aoip_gym.engine.policy import Policy
from aoip_gym.envs.pickling import StoredEnv
from aoip_gym.network import Network
from aoip_gym.stored.recipes import State
from aoip_gym.support.arrays import Singles
from aoip_gym.support.checks import InputError, choice, show

try:
    from pettingzoo import ParallelEnv
except ImportError:  # `aoip render` plays this environment too, and needs nothing of PettingZoo's.
    ParallelEnv = object

ByAgent = dict[str, Any]


class RandomAccessEnv(StoredEnv, Viewed, ParallelEnv):
    """Nodes that share channels, and decide alone when to send.

    Attributes:
        entries: The name of each number in an observation.
    """

    metadata = RENDER_METADATA | {"name": "aoip_v0", "is_parallelizable": True}
    _has_no_scheduler = True  # By this, lower layers know one.

    def __init__(
        self, network: Network, feedback: str, max_cycles: int | None, render_mode: str | None
    ) -> None:
        check_network(network, "parallel_env")
        self._feedback = choice("feedback", feedback, FEEDBACKS)
        self.max_cycles = episode_limit(max_cycles, "max_cycles")
        self.render_mode = render_mode
        self._viewer = None
        if render_mode is not None:
            self._viewer = Viewer(render_mode, 0)
            self._viewer.setting = Setting(contended=True)
        self._batch = Batch(1, math.inf, network)
        self._medium = new_medium(network)
        self._views = NodeViews(network, feedback)
        self.entries = self._views.entries

        self.possible_agents = agent_names(network)
        self.agents: list[str] = []
        self.observation_spaces = {name: self._views.space() for name in self.possible_agents}
        self.action_spaces = {name: Discrete(1 + network.channels) for name in self.possible_agents}
        self.state_space = self._batch.spaces()[0]
        self._rng: Any = None
        self.slot = 0

    @property
    def network(self) -> Network:
        """The network that the nodes play."""
        return self._batch.network(0)

    @property
    def feedback(self) -> str:
        """What a node learns at the end of a slot."""
        return self._feedback

    def observation_space(self, agent: str) -> gymnasium.Space[Any]:
        """The same for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gymnasium.Space[Any]:
        """0 waits, and k sends on channel k."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """Begin an episode, before which each node woke at a random slot. It has no options."""
        for name in {"network", "start"} & set(options or ()):  # PettingZoo lets others pass.
            raise InputError(f"parallel_env takes no reset option {name!r}")
        if seed is not None or self._rng is None:
            self._rng, _ = seeding.np_random(seed)
        self._batch.reset([0], [self._rng], "fresh")
        wake(self._medium, self._batch.states[0], self.network, self._rng)
        if self._viewer is not None:
            self._batch.observe()
            self._viewer.begin(self._batch)
        self.agents = self.possible_agents.copy()
        self.slot = 0
        return self._observations(), self._infos()

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one slot. Invalid actions raise ValueError and change nothing."""
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and again once the episode is over")
        self._medium.choices[:] = self._checked(actions)
        self._play()

        names = self.possible_agents
        truncated = self.slot >= self.max_cycles
        if truncated:
            self.agents = []
        rewards = dict.fromkeys(names, self._batch.rewards.item())
        terminations = dict.fromkeys(names, False)
        truncations = dict.fromkeys(names, truncated)
        return self._observations(), rewards, terminations, truncations, self._infos()

    def state(self) -> Singles:
        """What a scheduler would observe in ``AoIP-v0``."""
        return self._batch.observe()[0][0]

    def _play(self) -> None:
        """Play the choices that are in the medium, as the one action that they come to."""
        batch = self._batch
        resolve_now(self._medium, batch.episodes.actions)
        batch.step(batch.actions)
        learn_now(self._medium, batch.episodes.traffic)
        self.slot += 1
        if self._viewer is not None:
            self._viewer.record(batch, choices=self._medium.choices)

    def _evaluation_runs(self, policy: Any, env: Any, rng: np.random.Generator) -> AccessSimulation:
        """How `evaluate` plays a policy in `env`, which is this or a wrapper around it."""
        if not isinstance(env, ParallelEnv):
            raise InputError("evaluate takes a parallel_env, not the AEC environment made of one")
        if isinstance(policy, Policy):
            name = type(policy).__name__
            raise InputError(f"{name} is a scheduler, and a parallel_env has none; use env.network")
        if isinstance(policy, AccessPolicy) and env is self:  # No wrapper has a say in a step.
            return policy._evaluation_runs(self.network, self.feedback, rng)
        return ParallelSimulation(policy, env, rng)

    def _recipe_arguments(self) -> State:
        """The limit is state, since PettingZoo's users set it."""
        return super()._recipe_arguments() | {"max_cycles": None}

    def _stored_state(self) -> State:
        state = super()._stored_state()
        del state["_views"]
        return state | {"_medium": self._medium._asdict()}

    def _restore_state(self, state: State) -> None:
        for name, values in state.pop("_medium").items():
            getattr(self._medium, name)[:] = values
        super()._restore_state(state)

    def _observations(self) -> ByAgent:
        rows = self._views.of_all(self._medium, self._batch.states[0])
        return dict(zip(self.possible_agents, rows, strict=True))

    def _infos(self) -> ByAgent:
        costs = zip(self.possible_agents, self._batch.node_costs()[0].tolist(), strict=True)
        return {name: {"node_cost": cost} for name, cost in costs}

    def _checked(self, actions: Any) -> list[int]:
        """Each node's choice."""
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dictionary by agent, not {show(actions)}")
        if actions.keys() != self.action_spaces.keys():
            for name in actions:
                choice("agent", name, self.possible_agents)
            missing = next(name for name in self.possible_agents if name not in actions)
            raise InputError(f"actions has none for {missing}; {WAIT} waits")
        channels = self._batch.channels
        choices = []
        for name in self.possible_agents:
            action = actions[name]
            try:
                chosen = operator.index(action.item() if hasattr(action, "item") else action)
            except (TypeError, ValueError, RuntimeError):
                chosen = -1
            if not WAIT <= chosen <= channels:
                raise InputError(
                    f"the action of {name} must be an integer from {WAIT} (wait) to {channels}, "
                    f"not {show(action)}"
                )
            choices.append(chosen)
        return choices
