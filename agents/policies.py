"""A policy network for any number of nodes, as Stable-Baselines3 policies.

Stable-Baselines3's zip files name these classes by this module's path, so it must not move.
"""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from aoip_gym.signals.features import FEATURE_COUNT, FEATURE_COUNTS
from aoip_gym.support.checks import InputError, whole

UNITS = 32

_MLP_OPTIONS = {"net_arch", "activation_fn"}


def _nodes(observations: Tensor, blocks: int) -> Tensor:
    """Flat features as (batch, node, feature)."""
    batch = observations.shape[0]  # A trace would keep `len` as a constant.
    return observations.reshape(batch, blocks, -1).transpose(1, 2).contiguous()


def _pool(codes: Tensor) -> Tensor:
    return torch.cat([codes.mean(1), codes.max(1).values], dim=1)


class Scorer(nn.Module):
    """One score per node and one for idling. `aoip_gym.agents.agent` holds its compiled twin."""

    def __init__(self, units: int, blocks: int = FEATURE_COUNT) -> None:
        super().__init__()
        self.encoder = nn.Linear(blocks, units)
        self.context = nn.Linear(2 * units, units)
        self.mixer = nn.Linear(units, units)
        self.node = nn.Linear(units, 1)
        self.idle = nn.Linear(units, 1)

    def forward(self, observations: Tensor) -> Tensor:
        """Scores of shape (batch, N + 1)."""
        codes = self.encoder(_nodes(observations, self.encoder.in_features)).relu_()
        context = self.context(_pool(codes))
        mixed = (self.mixer(codes) + context[:, None]).relu_()
        return torch.cat([self.node(mixed)[:, :, 0], self.idle(context.relu())], dim=1)


class _Critic(nn.Module):
    """The value of a state: a sum over the nodes, plus a term for how they interact."""

    def __init__(self, units: int, blocks: int) -> None:
        super().__init__()
        self.encoder = nn.Linear(blocks, units)
        self.total = nn.Linear(units, 1)
        self.joint = nn.Sequential(nn.Linear(2 * units, 64), nn.ReLU(), nn.Linear(64, 1))

    def forward(self, observations: Tensor) -> Tensor:
        codes = self.encoder(_nodes(observations, self.encoder.in_features)).relu_()
        pooled = _pool(codes)
        total = self.total(pooled[:, : codes.shape[2]])
        return total * codes.shape[1] ** 0.5 + self.joint(pooled)


class _ActorAndCritic(nn.Module):
    """Stands where Stable-Baselines3 expects an ``MlpExtractor``."""

    def __init__(self, units: int, blocks: int) -> None:
        super().__init__()
        self.forward_actor, self.forward_critic = Scorer(units, blocks), _Critic(units, blocks)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


def _blocks_in(observations: spaces.Space, actions: spaces.Space) -> int:
    size = int(getattr(actions, "n", 0)) - 1
    for blocks in FEATURE_COUNTS:
        if observations.shape == (blocks * size,):
            return blocks
    raise InputError('this policy needs an environment made with observation="features"')


def _checked_units(units: int, others: dict[str, Any]) -> int:
    for name in others.keys() & _MLP_OPTIONS:
        raise InputError(f"{name} is for MlpPolicy; this policy's only option is units")
    return whole("units", units, 1)


def _arguments(inherited: dict[str, Any], units: int) -> dict[str, Any]:
    """What builds a saved policy again."""
    return {key: inherited[key] for key in inherited.keys() - _MLP_OPTIONS} | {"units": units}


class _AnySize:
    """Lets `evaluate` run a policy on a network of another size, or with other options."""

    def _for_spaces(self: Any, observations: spaces.Space, actions: spaces.Space) -> Any:
        arguments = self._get_constructor_parameters()
        arguments |= {"observation_space": observations, "action_space": actions}
        with torch.random.fork_rng(devices=[]):  # New layers draw from the user's generator.
            twin = type(self)(**arguments)
        learned = self.state_dict()
        for name, tensor in twin.state_dict().items():
            # Absent blocks of the features count as zero, and unknown ones are passed over.
            lacking = tensor.shape[-1] - learned[name].shape[-1]
            tensor.copy_(nn.functional.pad(learned[name], (0, lacking)))
        return twin


class NodePolicy(_AnySize, MaskableActorCriticPolicy):
    """For MaskablePPO, PPO and A2C on ``observation="features"``: the nodes share one network.

    ``policy_kwargs={"units": 32}`` sets its width. Its weights fit any number of nodes.
    """

    def __init__(
        self, *args: Any, units: int = UNITS, use_sde: bool = False, **kwargs: Any
    ) -> None:
        if use_sde:
            raise InputError("use_sde is for continuous actions")
        self._units = _checked_units(units, kwargs)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        blocks = _blocks_in(self.observation_space, self.action_space)
        self.mlp_extractor = _ActorAndCritic(self._units, blocks)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(
            self.parameters(),
            lr=lr_schedule(1),  # type: ignore[call-arg]
            **self.optimizer_kwargs,
        )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return _arguments(super()._get_constructor_parameters(), self._units)


class NodeQNetwork(QNetwork):
    """Stable-Baselines3's Q-network, with ours in place of its layers."""

    def __init__(self, *args: Any, units: int = UNITS, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        blocks = _blocks_in(self.observation_space, self.action_space)
        self._units = units
        self.q_net = nn.Sequential(Scorer(units, blocks))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return _arguments(super()._get_constructor_parameters(), self._units)


class NodeDQNPolicy(_AnySize, DQNPolicy):
    """For DQN on ``observation="features"``: the nodes share one network, as in `NodePolicy`.

    ``policy_kwargs={"units": 32}`` sets its width. Its weights fit any number of nodes.
    """

    def __init__(self, *args: Any, units: int = UNITS, **kwargs: Any) -> None:
        self._units = _checked_units(units, kwargs)
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        """A new Q-network, which can also be saved and loaded by itself."""
        arguments = self._update_features_extractor(self.net_args)
        return NodeQNetwork(**arguments, units=self._units).to(self.device)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return _arguments(super()._get_constructor_parameters(), self._units)
