"""A policy network for any number of nodes, as Stable-Baselines3 policies.

Stable-Baselines3's zip files name these classes by this module's path, so it must not move.
"""

import math
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.distributions import MaskableMultiCategoricalDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from aoip_gym.engine.shortlisting import choices_in
from aoip_gym.signals.features import FEATURE_COUNT, FEATURE_COUNTS, FIRST_SHARING
from aoip_gym.signals.sharing_features import ALLOWED, PICKED
from aoip_gym.support.checks import InputError, whole

UNITS = 32

_FORBIDDEN = -1e8
# Untrained, the selector's picks score so far above idling, and other nodes so far below it.
_FOLLOWING = 2.0
_DEVIATING = 3.0
_MLP_OPTIONS = {"net_arch", "activation_fn"}


def _nodes(observations: Tensor, blocks: int) -> Tensor:
    """Flat features as (batch, node, feature)."""
    batch = observations.shape[0]  # A trace would keep `len` as a constant.
    return observations.reshape(batch, blocks, -1).transpose(1, 2).contiguous()


def _pool(codes: Tensor) -> Tensor:
    return torch.cat([codes.mean(1), codes.max(1).values], dim=1)


class Scorer(nn.Module):
    """One score per node and one for idling. `aoip_gym.agents.acting` holds its compiled twin."""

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
        return self._scores(self.mixer(codes), context)

    def _scores(self, mixed: Tensor, context: Tensor) -> Tensor:
        nodes = self.node((mixed + context[:, None]).relu_())[:, :, 0]
        return torch.cat([nodes, self.idle(context.relu())], dim=1)


class SenderScorer(Scorer):
    """Chooses for one channel after another, among the nodes that the features show as allowed.

    Each node that is chosen joins the context, and the others are scored again. Idling is final.
    Untrained, it mostly follows the selector.
    """

    def __init__(self, units: int, channels: int) -> None:
        super().__init__(units, FEATURE_COUNTS[2])
        self.taken = nn.Linear(units, units)
        self.channels = channels
        for each in self.taken.parameters():
            nn.init.zeros_(each)
        with torch.no_grad():  # The first unit of each layer carries the selector's picks through.
            for layer in (self.encoder, self.context, self.mixer):
                layer.weight[0] = 0
                layer.bias[0] = 0
            self.encoder.weight[0, FIRST_SHARING + PICKED] = 1
            self.mixer.weight[0, 0] = 1
            self.node.weight[0, 0] = _FOLLOWING + _DEVIATING
            self.node.bias[0] = -_DEVIATING

    def forward(self, observations: Tensor) -> Tensor:
        """Each channel's scores after the best choices so far, as (batch, channels * (N + 1))."""
        return self.choose(observations)[1].flatten(1)

    def choose(
        self,
        observations: Tensor,
        masks: Any = None,
        given: Tensor | None = None,
        sample: bool = False,
    ) -> tuple[Tensor, Tensor]:
        """The choices, as (batch, channel), and the logarithm of every choice's probability.

        Args:
            masks: The environment's, which also know how many channels are free.
            given: The choices to follow, in place of the best ones.
            sample: Draw the choices.
        """
        blocks = observations.unflatten(1, (self.encoder.in_features, -1))
        batch, _, size = blocks.shape
        allowed = blocks[:, None, FIRST_SHARING + ALLOWED].expand(-1, self.channels, -1) > 0
        if masks is not None:
            allowed &= torch.as_tensor(masks).reshape(batch, self.channels, -1)[:, :, :size] > 0
        choices = torch.full((batch, self.channels), size)
        logarithms = nn.functional.pad(torch.full(allowed.shape, _FORBIDDEN), (0, 1))
        # Only these rows still have a choice. In most slots there is none, or it is to idle.
        rows = allowed[:, 0].any(1).nonzero()[:, 0]
        codes = self.encoder(blocks[rows].transpose(1, 2).contiguous()).relu_()
        mixed = self.mixer(codes)
        context = self.context(_pool(codes))
        for channel in range(self.channels):
            forbidden = nn.functional.pad(~allowed[rows, channel], (0, 1))
            scores = self._scores(mixed, context).masked_fill(forbidden, _FORBIDDEN)
            logarithms[rows, channel] = scores.log_softmax(1)
            if given is not None:
                choice = given.reshape(batch, -1)[rows, channel].long()
            elif sample:
                choice = (scores - torch.empty_like(scores).exponential_().log()).argmax(1)
            else:
                choice = scores.argmax(1)
            choices[rows, channel] = choice
            if channel + 1 < self.channels:
                sent = (choice < size).nonzero()[:, 0]
                rows = rows[sent]
                choice = choice[sent]
                codes = codes.index_select(0, sent)
                mixed = mixed.index_select(0, sent)
                context = context.index_select(0, sent)
                allowed[rows, :, choice] = False
                context = context + self.taken(codes[torch.arange(len(rows)), choice])
        return choices, logarithms


def _log_chance(choices: Tensor, logarithms: Tensor) -> Tensor:
    return logarithms.gather(2, choices[:, :, None]).sum((1, 2))


def _entropy(logarithms: Tensor) -> Tensor:
    return -(logarithms.exp() * logarithms).sum((1, 2))


class _InTurn(MaskableMultiCategoricalDistribution):
    """A `SenderScorer`'s actions on several channels, whose choices are not independent.

    ``distributions`` holds each channel's chances after the best choices for the earlier ones.
    """

    def __init__(self, scorer: SenderScorer, observations: Tensor, masks: Any) -> None:
        size = observations.shape[1] // scorer.encoder.in_features
        super().__init__([size + 1] * scorer.channels)
        self._scorer = scorer
        self._observations = observations
        self.apply_masking(masks)

    def _choose(self, **how: Any) -> tuple[Tensor, Tensor]:
        return self._scorer.choose(self._observations, self._masks, **how)

    def apply_masking(self, masks: Any) -> None:
        self._masks = masks
        self.proba_distribution(self._choose()[1].flatten(1))

    def log_prob(self, actions: Tensor) -> Tensor:
        return _log_chance(*self._choose(given=actions))

    def entropy(self) -> Tensor:
        """An unbiased estimate, along one draw. The exact sum has a term for every action."""
        return _entropy(self._choose(sample=True)[1])

    def sample(self) -> Tensor:
        return self._choose(sample=True)[0]

    def mode(self) -> Tensor:
        return self._choose()[0]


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

    def __init__(self, units: int, blocks: int, channels: int) -> None:
        super().__init__()
        sharing = blocks == FEATURE_COUNTS[2]
        self.forward_actor = SenderScorer(units, channels) if sharing else Scorer(units, blocks)
        self.forward_critic = _Critic(units, blocks)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)


def _blocks_in(observations: spaces.Space, actions: spaces.Space) -> int:
    size = choices_in(actions) if isinstance(actions, spaces.Discrete | spaces.MultiDiscrete) else 0
    for blocks in FEATURE_COUNTS:
        if observations.shape == (blocks * size,):
            return blocks
    raise InputError('this policy needs an environment made with observation="features"')


def _checked_units(units: int, others: dict[str, Any]) -> int:
    for name in others.keys() & _MLP_OPTIONS:
        raise InputError(f"{name} is for MlpPolicy; this policy's only option is units")
    return whole("units", units, 1)


class _OfUnits:
    """Saves its width with the other arguments that build it again."""

    _units: int

    def _get_constructor_parameters(self) -> dict[str, Any]:
        saved = super()._get_constructor_parameters()  # type: ignore[misc]
        return {key: saved[key] for key in saved.keys() - _MLP_OPTIONS} | {"units": self._units}


class _AnySize(_OfUnits):
    """Lets `evaluate` run a policy on a network of another size, or with other options."""

    def _for_spaces(self: Any, observations: spaces.Space, actions: spaces.Space) -> Any:
        arguments = self._get_constructor_parameters()
        arguments |= {"observation_space": observations, "action_space": actions}
        with torch.random.fork_rng(devices=[]):  # New layers draw from the user's generator.
            twin = type(self)(**arguments)
        learned = twin.state_dict() | self.state_dict()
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
        channels = math.prod(self.action_space.shape or ())
        self.mlp_extractor = _ActorAndCritic(self._units, blocks, channels)  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(
            self.parameters(),
            lr=lr_schedule(1),  # type: ignore[call-arg]
            **self.optimizer_kwargs,
        )

    def _in_turn(self, observations: Any, masks: Any, **how: Any) -> tuple[Tensor, ...]:
        """A `SenderScorer`'s actions, the values, the log-probabilities and the entropy."""
        parts: Any = self.mlp_extractor
        features = self.extract_features(observations)
        actions, logarithms = parts.forward_actor.choose(features, masks, **how)
        return (
            actions.reshape(-1, *self.action_space.shape or ()),
            parts.forward_critic(features),
            _log_chance(actions, logarithms),
            _entropy(logarithms),
        )

    @property
    def _chooses_in_turn(self) -> bool:
        return isinstance(self.mlp_extractor.forward_actor, SenderScorer)

    def forward(self, obs: Tensor, deterministic: bool = False, action_masks: Any = None) -> Any:
        """The actions, the values, and the actions' log-probabilities."""
        if not self._chooses_in_turn:
            return super().forward(obs, deterministic, action_masks)
        return self._in_turn(obs, action_masks, sample=not deterministic)[:3]

    def evaluate_actions(self, obs: Tensor, actions: Tensor, action_masks: Any = None) -> Any:
        """The values, these actions' log-probabilities, and the entropy."""
        if not self._chooses_in_turn:
            return super().evaluate_actions(obs, actions, action_masks)
        return self._in_turn(obs, action_masks, given=actions)[1:]

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        """The distribution that `forward` draws its actions from."""
        if not (self._chooses_in_turn and self.action_space.shape):
            return super().get_distribution(obs, action_masks)
        parts: Any = self.mlp_extractor
        features: Any = self.extract_features(obs)
        return _InTurn(parts.forward_actor, features, action_masks)

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> Tensor:
        if not self._chooses_in_turn:
            return super()._predict(observation, deterministic, action_masks)
        return self._in_turn(observation, action_masks, sample=not deterministic)[0]


class NodeQNetwork(_OfUnits, QNetwork):
    """Stable-Baselines3's Q-network, with ours in place of its layers."""

    def __init__(self, *args: Any, units: int = UNITS, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        blocks = _blocks_in(self.observation_space, self.action_space)
        self._units = units
        self.q_net = nn.Sequential(Scorer(units, blocks))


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
