"""Learning from the raw observation, the mask and each node's cost, and from nothing else.

It is PPO, with a value for each node. The learner is given a Gymnasium vector environment and never
its network. All scales come from what it has seen, so one setting serves every network.

It does not go through Stable-Baselines3, whose buffers hold one reward and one value a step.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch import Tensor

from aoip_gym.agents.learning import one_thread
from aoip_gym.agents.raw_network import RawNetwork, raw_inputs
from aoip_gym.agents.selection import OnProgress, checkpointing
from aoip_gym.agents.settings import Settled
from aoip_gym.agents.weights import INPUT_LIMIT, Weights
from aoip_gym.support.arrays import Bools, Floats, Ints, Singles
from aoip_gym.support.checks import InputError, whole

_CLIP_RANGE = 0.2  # PPO's usual one.
_FORBIDDEN = -1e4  # Added to the score of what the mask forbids.
_OUTLIER = 4.0  # A value's error counts as its square up to this size, and then linearly.
_WARM_UP = 2  # Rollouts that only measure the scales.
_LEAST_SPREAD = 0.1  # Of an input, so that one which has not yet varied is not blown up.

# Unless the discount is given, it looks so many of the oldest node's typical ages ahead, and a few
# slots more. With a shorter horizon, it pays to starve the slow nodes.
_HORIZON_IN_AGES = 3
_LEAST_HORIZON = 8
_LEAST_LOOK_AHEAD = 2  # Of an advantage, in slots.

# A node that is behind its minimum throughput is charged this share of the mean cost, times its
# debt to this power. So the price of a packet rises until the requirement is met.
_DEBT_PRICE = 0.1
_DEBT_POWER = 1.5

_ADAM_STATE = ("step", "exp_avg", "exp_avg_sq")


class Moments:
    """The mean and variance of what was seen, with more weight on later rollouts."""

    def __init__(self, shape: tuple[int, ...], dtype: type) -> None:
        self.mean: Any = np.zeros(shape, dtype)
        self.variance: Any = np.ones(shape, dtype)

    def add(self, samples: Any, rollouts: int) -> None:
        """Take in the samples, as (slot, environment, ...), that follow so many rollouts."""
        share = min(1, 3 / (rollouts + 1))
        shift = samples.mean((0, 1)) - self.mean
        self.mean += share * shift
        self.variance[:] = (1 - share) * (self.variance + share * shift**2)
        self.variance += share * samples.var((0, 1))


class Rollout(NamedTuple):
    """What was seen and done, as (slot, environment, ...).

    Attributes:
        inputs: Standardised, as the network took them.
        allowed: Each channel's mask, after the choices for the channels before it.
        reached: The raw inputs after the slot.
        played: False for a step that only began a new episode.
    """

    inputs: Singles
    scores: Singles
    values: Singles
    allowed: Bools
    actions: Ints
    reached: Singles
    costs: Floats
    played: Bools


class ModelFreeLearner:
    """A network, its optimiser and its scales, on environments that report ``node_costs``.

    Args:
        blocks: The names of the observation's blocks.
    """

    def __init__(
        self,
        envs: VectorEnv,
        blocks: tuple[str, ...],
        settings: Settled,
        seed: int,
        tensorboard: Path | None = None,
    ) -> None:
        self._envs = envs
        self._blocks = blocks
        self._settings = settings
        self._seed = seed
        self._size = math.prod(envs.single_observation_space.shape or ()) // len(blocks)
        self._channels = math.prod(envs.single_action_space.shape or ())
        inputs = 2 * len(blocks) + 1
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            self.net = RawNetwork(self._size, inputs, self._channels)
        self._adam = torch.optim.Adam(
            self.net.parameters(), betas=(0.9, 0.99), eps=1e-6, fused=True
        )
        self._inputs = Moments((self._size, inputs), np.float32)
        self._costs = Moments((self._size,), np.float64)  # A penalty's square can be huge.
        self._tensorboard = tensorboard
        self.steps_taken = 0

    def weights(self) -> Weights:
        """A copy of all that chooses actions."""
        layers = (self._inputs.mean.copy(), self._input_spreads(), *self.net.acting_layers())
        return Weights("raw", True, layers, channels=self._channels, observed=self._blocks)

    def learn(self, on_checkpoint: Callable[[], None], on_progress: OnProgress | None) -> None:
        """Train until the settings' steps are taken, in new episodes."""
        settings = self._settings
        self._rng = np.random.default_rng([self._seed, self.steps_taken])
        observations, infos = self._envs.reset(seed=int(self._rng.integers(2**62)))
        self._see(observations, infos)
        self._ended = np.zeros(settings.envs, np.bool_)
        after_update = checkpointing(
            self.steps_taken, settings.steps, settings.checkpoints, on_checkpoint, on_progress
        )
        with one_thread():
            while self.steps_taken < settings.steps:
                self._learn_from(self._play())
                after_update(self.steps_taken)

    def record(self, name: str, value: float) -> None:
        """Show a figure in TensorBoard, if that is on."""
        if self._tensorboard is not None:
            logger = Logger(None, [TensorBoardOutputFormat(str(self._tensorboard))])
            logger.record(name, value)
            logger.dump(self.steps_taken)
            logger.close()

    def _learn_from(self, rollout: Rollout) -> None:
        rollouts = self.steps_taken // rollout.played.size
        last_values = self._judge(self._standardised())[1]
        costs = self._with_debts(rollout)
        self._inputs.add(rollout.reached[::4], rollouts)  # Neighbouring slots are much alike.
        self._costs.add(costs, rollouts)
        if rollouts >= _WARM_UP:
            self._update(rollout, *self._advantages(rollout, costs, last_values))
        self.steps_taken += rollout.played.size
        if not all(each.isfinite().all() for each in self.net.parameters()):
            raise InputError(
                f"training diverged by step {self.steps_taken:,}; start a run with a lower "
                "learning_rate"
            )

    def _see(self, observations: Singles, infos: dict[str, Any]) -> None:
        self._mask = infos["action_mask"].reshape(-1, self._channels, self._size + 1) > 0
        self._raw = raw_inputs(observations, self._mask[:, 0, :-1])

    def _input_spreads(self) -> Singles:
        return np.sqrt(self._inputs.variance) + np.float32(_LEAST_SPREAD)

    def _standardised(self) -> Singles:
        standard = (self._raw - self._inputs.mean) / self._input_spreads()
        return standard.clip(-INPUT_LIMIT, INPUT_LIMIT, out=standard)

    def _judge(self, inputs: Singles) -> tuple[Singles, Singles]:
        with torch.inference_mode():
            scores, values = self.net(torch.from_numpy(inputs))
        return scores.numpy(), values.numpy()

    def _play(self) -> Rollout:
        slots = []
        for _ in range(self._settings.rollout):
            inputs = self._standardised()
            scores, values = self._judge(inputs)
            allowed = self._mask
            actions = choose_in_turn(scores + self._rng.gumbel(size=scores.shape), allowed)
            played = ~self._ended
            observations, _, terminated, truncated, infos = self._envs.step(
                actions if self._channels > 1 else actions[:, 0]
            )
            self._see(observations, infos)
            self._ended = terminated | truncated
            costs = infos["node_costs"]
            slots.append((inputs, scores, values, allowed, actions, self._raw, costs, played))
        return Rollout(*map(np.array, zip(*slots, strict=True)))

    def _with_debts(self, rollout: Rollout) -> Floats:
        """The costs to learn from, which charge for the debts that the observation shows."""
        if "debt" not in self._blocks:
            return rollout.costs
        debts = rollout.reached[..., self._blocks.index("debt")]
        typical_cost = np.abs(rollout.costs).mean() or 1.0
        return rollout.costs + _DEBT_PRICE * typical_cost * debts**_DEBT_POWER

    def _advantages(
        self, rollout: Rollout, costs: Floats, last_values: Singles
    ) -> tuple[Floats, Floats]:
        """Each step's advantage, which is the sum of the nodes', and each node's value target."""
        log_aoip = len(self._blocks) + self._blocks.index("aoip")
        ages = np.exp(self._inputs.mean[:, log_aoip])
        horizon = _HORIZON_IN_AGES * ages.max() + _LEAST_HORIZON
        gamma = 1 - 1 / horizon if self._settings.gamma is None else self._settings.gamma
        decay = gamma * self._gae_lambda()

        # A cost stays high or low for a part of the node's age. In this unit all values are near 1.
        spreads = np.sqrt(self._costs.variance)
        spreads += 0.1 * spreads.mean() + 1e-20
        value_units = spreads * np.minimum(ages, horizon) / 2

        rewards = (self._costs.mean - costs) / value_units
        next_values = np.concatenate([rollout.values[1:], last_values[None]])
        gains = rewards + gamma * next_values - rollout.values
        played = rollout.played[:, :, None]
        gains *= played
        for slot in reversed(range(len(gains) - 1)):
            gains[slot] += decay * played[slot] * gains[slot + 1]
        return gains @ value_units, rollout.values + gains

    def _gae_lambda(self) -> float:
        """An action shows its worth once its packet is processed. What comes later is noise.

        On average that takes as long as AoIP exceeds AoIU.
        """
        if self._settings.gae_lambda is not None:
            return self._settings.gae_lambda
        means = dict(zip(self._blocks, self._inputs.mean.mean(0), strict=False))
        delay = max(means["aoip"] - means["aoiu"], 0)
        return 1 - 1 / min(delay + _LEAST_LOOK_AHEAD, self._settings.rollout / 2)

    def _update(self, rollout: Rollout, advantages: Floats, targets: Floats) -> None:
        settings = self._settings
        had_a_choice = rollout.played & rollout.allowed[:, :, 0, :-1].any(2)
        if had_a_choice.any():
            chosen = advantages[had_a_choice]
            advantages = had_a_choice * (advantages - chosen.mean()) / (chosen.std() + 1e-20)
        all_inputs = _flat(rollout.inputs)
        all_advantages = _flat(advantages)
        all_targets = _flat(targets)
        all_actions = _flat(rollout.actions).long()[:, :, None]
        barriers = _flat(_FORBIDDEN * ~rollout.allowed)
        old_logs = (_flat(rollout.scores) + barriers).log_softmax(2)
        old_chosen = old_logs.gather(2, all_actions).sum((1, 2))

        left = 1 - self.steps_taken / settings.steps  # The rate and the bonus both fall to 0.
        self._adam.param_groups[0]["lr"] = settings.learning_rate * left
        for _ in range(settings.epochs):
            order = torch.from_numpy(self._rng.permutation(len(all_inputs)))
            for rows in order.split(settings.batch_size):
                scores, values = self.net(all_inputs[rows])
                logs = (scores + barriers[rows]).log_softmax(2)
                ratios = (logs.gather(2, all_actions[rows]).sum((1, 2)) - old_chosen[rows]).exp()
                clipped = ratios.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
                own_advantages = all_advantages[rows]
                gain = torch.min(ratios * own_advantages, clipped * own_advantages).mean()
                entropy = -(logs.exp() * logs).sum() / len(rows)
                value_error = torch.nn.functional.huber_loss(
                    values, all_targets[rows], delta=_OUTLIER
                )
                self._adam.zero_grad()
                (value_error - gain - settings.entropy * left * entropy).backward()
                self._adam.step()

    def _arrays(self) -> dict[str, Any]:
        """Views of all the numbers that a run goes on from."""
        arrays = {}
        for name, moments in (("inputs", self._inputs), ("costs", self._costs)):
            arrays[f"{name}.mean"] = moments.mean
            arrays[f"{name}.variance"] = moments.variance
        for name, weights in self.net.named_parameters():
            arrays[name] = weights.detach().numpy()
            state = self._adam.state[weights]
            for part in _ADAM_STATE:
                shape = () if part == "step" else weights.shape
                arrays[f"{name}.{part}"] = state.setdefault(part, torch.zeros(shape)).numpy()
        return arrays

    def save(self, path: Path) -> None:
        """Write all that `restore` needs, as plain tensors."""
        arrays = self._arrays() | {"steps_taken": np.array([self.steps_taken])}
        path.write_bytes(safetensors.numpy.save(arrays))

    def restore(self, path: Path) -> None:
        """Go on from what `save` wrote."""
        try:
            stored = safetensors.numpy.load_file(path)
            self.steps_taken = whole("its step count", stored["steps_taken"].item(), 0)
            for name, array in self._arrays().items():
                if stored[name].shape != array.shape or not np.isfinite(stored[name]).all():
                    raise ValueError(f"{name} does not fit")
                array[...] = stored[name]
        except (safetensors.SafetensorError, KeyError, ValueError) as error:
            raise InputError(f"{path} is damaged, or is not this run's: {error}") from None


def choose_in_turn(scores: Floats | Singles, allowed: Bools) -> Ints:
    """Each channel's best allowed action, as (environment, channel).

    No node is chosen twice, and idling is final. `allowed` is narrowed to say so.
    """
    count, channels, choices = scores.shape
    idle = choices - 1
    actions = np.empty((count, channels), np.int64)
    for channel in range(channels):
        best = np.where(allowed[:, channel], scores[:, channel], -np.inf).argmax(1)
        actions[:, channel] = best
        if channel + 1 < channels:
            later = allowed[:, channel + 1 :]
            later[np.arange(count), :, best] = False
            later[best == idle] = False
            later[:, :, idle] = True
    return actions


def _flat(steps: Any) -> Tensor:
    """An array of (slot, environment, ...) as a tensor with a row for each step."""
    return torch.as_tensor(steps, dtype=torch.float32).flatten(0, 1)
