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
from pettingzoo import ParallelEnv

from aoip_gym.access.episode import ContendedEpisode
from aoip_gym.access.medium import (
    FEEDBACKS,
    WAIT,
    check_network,
)
from aoip_gym.access.policy import AccessPolicy
from aoip_gym.access.runs import AccessSimulation
from aoip_gym.access.stepped_runs import ParallelSimulation
from aoip_gym.access.views import NodeViews, agent_names
from aoip_gym.drawing.viewer import RENDER_METADATA
from aoip_gym.engine.arguments import EPISODE_STEPS
from aoip_gym.engine.policy import Policy
from aoip_gym.network import Network
from aoip_gym.stored.recipes import State, Stored
from aoip_gym.support.arrays import Singles
from aoip_gym.support.checks import InputError, choice, show, whole

ByAgent = dict[str, Any]


class RandomAccessEnv(Stored, ParallelEnv):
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
        self.max_cycles: float = EPISODE_STEPS
        if max_cycles is not None:
            self.max_cycles = math.inf if max_cycles == -1 else whole("max_cycles", max_cycles, 1)
        self.render_mode = render_mode
        self._episode = ContendedEpisode(network, render_mode)
        self._views = NodeViews(network, feedback)
        self.entries = self._views.entries

        self.possible_agents = agent_names(network)
        self.agents: list[str] = []
        self.observation_spaces = {name: self._views.space() for name in self.possible_agents}
        self.action_spaces = {name: Discrete(1 + network.channels) for name in self.possible_agents}
        self.state_space = self._episode.batch.spaces()[0]
        self._rng: Any = None
        self.slot = 0

    @property
    def network(self) -> Network:
        """The network that the nodes play."""
        return self._episode.batch.network(0)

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
        self._episode.reset(self._rng)
        self.agents = self.possible_agents.copy()
        self.slot = 0
        return self._observations(), self._infos()

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Play one slot. Invalid actions raise ValueError and change nothing."""
        if not self.agents:
            raise ResetNeeded("call reset() before step(), and again once the episode is over")
        self._episode.medium.choices[:] = self._checked(actions)
        self._episode.play()
        self.slot += 1

        names = self.possible_agents
        truncated = self.slot >= self.max_cycles
        if truncated:
            self.agents = []
        rewards = dict.fromkeys(names, self._episode.batch.rewards.item())
        terminations = dict.fromkeys(names, False)
        truncations = dict.fromkeys(names, truncated)
        return self._observations(), rewards, terminations, truncations, self._infos()

    def state(self) -> Singles:
        """What a scheduler would observe in ``AoIP-v0``."""
        return self._episode.batch.observe()[0][0]

    def render(self) -> Any:
        """Text or an RGB picture of the recent slots, as `render_mode` says."""
        if self._episode.viewer is None:
            gymnasium.logger.warn("render() needs a render_mode in parallel_env()")
            return None
        return self._episode.viewer.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._episode.viewer is not None:
            self._episode.viewer.close()

    def _evaluation_runs(self, policy: Any, env: Any, rng: np.random.Generator) -> AccessSimulation:
        """How `evaluate` plays a policy in `env`, which is this or a wrapper around it."""
        if isinstance(policy, AccessPolicy):
            return policy._evaluation_runs(policy, env, rng)
        if not isinstance(env, ParallelEnv):
            raise InputError("evaluate takes a parallel_env, not the AEC environment made of one")
        if isinstance(policy, Policy):
            name = type(policy).__name__
            raise InputError(f"{name} is a scheduler, and a parallel_env has none; use env.network")
        return ParallelSimulation(policy, env, rng)

    def _recipe_arguments(self) -> State:
        """The limit is state, since PettingZoo's users set it."""
        return super()._recipe_arguments() | {"max_cycles": None}

    def _stored_state(self) -> State:
        return {name: each for name, each in super()._stored_state().items() if name != "_views"}

    def _observations(self) -> ByAgent:
        rows = self._views.of_all(self._episode.medium, self._episode.batch.states[0])
        return dict(zip(self.possible_agents, rows, strict=True))

    def _infos(self) -> ByAgent:
        costs = zip(self.possible_agents, self._episode.batch.node_costs()[0].tolist(), strict=True)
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
        channels = self._episode.batch.channels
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
