"""Building a Stable-Baselines3 model from settings, and training it."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from aoip_gym.agents.policies import NodeDQNPolicy, NodePolicy, SenderScorer
from aoip_gym.agents.restoring import restore
from aoip_gym.agents.selection import OnProgress, checkpointing
from aoip_gym.agents.settings import Settings, Settled
from aoip_gym.agents.training_env import Networks, TrainingEnv, example_of
from aoip_gym.agents.weights import Weights
from aoip_gym.model.parameters import layout_of
from aoip_gym.network import Network
from aoip_gym.signals.features import feature_count
from aoip_gym.support.checks import InputError

_MAX_ROLLOUT_BYTES = 2**31
_REPLAY_BYTES = 2**28
_MAX_WEIGHT = 1e9  # A few layers of larger ones overflow a float32.


def build_model(
    network: Networks, settings: Settings, tensorboard: Path | None = None
) -> BaseAlgorithm:
    """An untrained model on its environments."""
    model = _untrained(network, settings, tensorboard)
    if tensorboard is None:
        model.set_logger(Logger(None, []))  # The default leaves a temporary folder per `learn`.
    return model


def _untrained(network: Networks, settings: Settings, tensorboard: Path | None) -> BaseAlgorithm:
    example = example_of(network)
    settled = settings.settled(example)
    size = min(settled.shortlist or len(example), len(example))
    sample_bytes = 4 * feature_count(layout_of(example)) * size
    if settings.algorithm == "dqn" and example.channels > 1:
        raise InputError(
            f"DQN chooses one action a slot, so it cannot take {example.channels} channels; use "
            "maskable-ppo, ppo or a2c"
        )
    if sample_bytes * settled.envs * settled.rollout > _MAX_ROLLOUT_BYTES:
        raise InputError(
            f"a rollout of {settled.envs} environments x {settled.rollout} slots x {size:,} "
            "nodes takes over 2 GB; lower envs, rollout or shortlist"
        )
    if settings.algorithm == "dqn" and sample_bytes * settled.batch_size > _MAX_ROLLOUT_BYTES:
        raise InputError(f"a batch of {settled.batch_size:,} takes over 2 GB; lower batch_size")
    options: dict[str, Any] = {
        "policy": NodeDQNPolicy if settings.algorithm == "dqn" else NodePolicy,
        "env": TrainingEnv(network, settings),
        "learning_rate": LinearSchedule(settled.learning_rate, 0.0, 1.0),
        "gamma": settled.gamma,
        "seed": settings.seed,
        "device": "cpu",
        "tensorboard_log": tensorboard and str(tensorboard),
    }
    # Fusing Adam saves a tenth of the time. Its `eps` is Stable-Baselines3's for each algorithm.
    adam = {"fused": True, "eps": 1e-8 if settings.algorithm == "dqn" else 1e-5}
    options["policy_kwargs"] = {"optimizer_kwargs": adam}
    if settings.policy == "mlp":
        options["policy"] = "MlpPolicy"
        options["policy_kwargs"] |= {"net_arch": [64, 64], "activation_fn": torch.nn.ReLU}
    if settings.algorithm == "dqn":
        return DQN(
            **options,
            buffer_size=min(200_000, _REPLAY_BYTES // sample_bytes),
            learning_starts=settled.batch_size,
            batch_size=settled.batch_size,
            train_freq=1,
            target_update_interval=50 * settled.envs,
            exploration_final_eps=0.02,
        )
    options |= {"gae_lambda": settled.gae_lambda, "ent_coef": settled.entropy}
    if settings.algorithm == "a2c":
        return A2C(**options, normalize_advantage=True, use_rms_prop=False)
    return (PPO if settings.algorithm == "ppo" else MaskablePPO)(
        **options,
        n_steps=settled.rollout,
        batch_size=_minibatch_size(settings.algorithm, settled),
        n_epochs=settled.epochs,
    )


def _minibatch_size(algorithm: str, settled: Settled) -> int:
    """MaskablePPO divides by a minibatch's standard deviation, so none may hold just one sample."""
    size = settled.batch_size
    samples = settled.envs * settled.rollout
    while algorithm == "maskable-ppo" and samples % size == 1:
        size += 1
    if size != settled.batch_size:
        warnings.warn(
            f"batch_size is raised to {size}: {settled.batch_size} would leave a minibatch of "
            f"one from each rollout of {samples:,} samples",
            stacklevel=2,
        )
    return size


def actor(model: BaseAlgorithm) -> torch.nn.Module:
    """The part of a model from `build_model` that scores the actions."""
    policy: Any = model.policy
    if isinstance(model, DQN):
        return policy.q_net.q_net
    if isinstance(policy, NodePolicy):
        return policy.mlp_extractor.forward_actor  # type: ignore[return-value]
    return torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net)


def weights_of(model: BaseAlgorithm) -> Weights:
    """A copy of the weights that choose a model's actions."""
    layers = tuple(
        torch.cat([layer.weight, layer.bias[:, None]], dim=1).detach().cpu().float().numpy()
        for layer in actor(model).modules()
        if isinstance(layer, torch.nn.Linear)
    )
    masked = isinstance(model, MaskablePPO)
    shortlist = getattr(model.action_space, "shortlist", 0)
    if isinstance(actor(model), SenderScorer):
        return Weights("senders", True, layers, shortlist)
    if isinstance(model.policy, NodePolicy | NodeDQNPolicy):
        return Weights("nodes", masked, layers, shortlist)
    channels = math.prod(model.action_space.shape or ())
    return Weights("mlp", masked, layers, shortlist, channels=channels)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small are fastest on one thread, and the result is then repeatable."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextlib.contextmanager
def _explaining_divergence(model: BaseAlgorithm) -> Iterator[None]:
    """Huge or NaN weights end in a `ValueError`, from torch or from the next checkpoint."""
    try:
        yield
    except ValueError:
        if all(each.abs().max() < _MAX_WEIGHT for each in model.policy.parameters()):
            raise
        raise InputError(
            f"training diverged by step {model.num_timesteps:,}: the weights are out of range; "
            "start a run with a lower learning_rate"
        ) from None


class _AfterUpdates(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


def learn(
    model: BaseAlgorithm,
    steps: int,
    checkpoints: int,
    on_checkpoint: Callable[[], None],
    on_progress: OnProgress | None = None,
) -> None:
    """Train until the model has taken `steps` steps in all. The last checkpoint is the end."""
    passed = model.num_timesteps * checkpoints // steps
    report = checkpointing(model.num_timesteps, steps, checkpoints, on_checkpoint, on_progress)

    def after_update() -> None:
        report(model.num_timesteps)

    # Left alone, runs with neighbouring seeds would share all but one environment's randomness.
    assert model.env is not None
    model.env.seed(int(np.random.SeedSequence([model.seed or 0, passed]).generate_state(1)[0]))
    with one_thread(), _explaining_divergence(model):
        if model.num_timesteps < steps:
            left = steps - model.num_timesteps
            model.learn(left, _AfterUpdates(after_update), reset_num_timesteps=False)
        after_update()


class ModelBasedLearner:
    """A Stable-Baselines3 model, with the methods that a run calls on either kind of learner."""

    def __init__(self, network: Network, settings: Settings, tensorboard: Path | None) -> None:
        self._model = build_model(network, settings, tensorboard)
        self._settled = settings.settled(network)

    @property
    def steps_taken(self) -> int:
        """The steps so far, over all environments."""
        return self._model.num_timesteps

    def weights(self) -> Weights:
        """A copy of all that chooses actions."""
        return weights_of(self._model)

    def learn(self, on_checkpoint: Callable[[], None], on_progress: OnProgress | None) -> None:
        """Train until the settings' steps are taken."""
        settled = self._settled
        learn(self._model, settled.steps, settled.checkpoints, on_checkpoint, on_progress)

    def record(self, name: str, value: float) -> None:
        """Show a figure in TensorBoard, if that is on. It opens only once learning has begun."""
        if self.steps_taken:
            self._model.logger.record(name, value)
            self._model.logger.dump(self.steps_taken)

    def save(self, path: Path) -> None:
        """Write all that `restore` needs."""
        self._model.save(path)

    def restore(self, path: Path) -> None:
        """Go on from what `save` wrote."""
        restore(self._model, path)
