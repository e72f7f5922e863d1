"""Everything that decides the outcome of a training run, apart from its network."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_type_hints

from aoip_gym.network import Network
from aoip_gym.support.checks import choice, no_unknown_arguments, real, whole

Algorithm = Literal["maskable-ppo", "ppo", "a2c", "dqn"]
ALGORITHMS: tuple[str, ...] = get_args(Algorithm)

# Sweeps name their jobs by a hash of the stored settings, so this list never grows.
_ALWAYS_STORED = (
    *("algorithm", "policy", "reward", "steps", "seed", "envs", "rollout", "batch_size", "epochs"),
    *("learning_rate", "gamma", "gae_lambda", "entropy", "episode", "checkpoints"),
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a training run."""

    algorithm: Algorithm = "maskable-ppo"
    """The Stable-Baselines3 algorithm."""
    policy: Literal["nodes", "mlp"] = "nodes"
    """One small network shared by all nodes, or a plain MLP."""
    reward: Literal["regret", "aoip"] = "regret"
    """The reward to learn from. Both have the same best policy."""
    steps: int | None = None
    """Slots to train for. By default 500,000, or 1,500,000 with losses or over 8 nodes."""
    seed: int = 0
    """Seeds the weights, the starts and the losses."""
    envs: int = 128
    """Environments that are stepped together."""
    rollout: int = 32
    """Slots per environment between updates (PPO)."""
    batch_size: int = 512
    """Samples per gradient step (PPO and DQN)."""
    epochs: int = 4
    """Passes over each rollout (PPO)."""
    learning_rate: float = 0.01
    """The first learning rate. It falls linearly to 0."""
    gamma: float = 0.98
    """The discount."""
    gae_lambda: float = 0.9
    """How far advantages look ahead (all but DQN)."""
    entropy: float = 0.01
    """The bonus for exploring (all but DQN)."""
    episode: int = 256
    """Slots per episode. Each begins in a random state."""
    checkpoints: int = 25
    """How many times to evaluate and save."""

    def __post_init__(self) -> None:
        for name in ("algorithm", "policy", "reward"):
            choice(name, getattr(self, name), get_args(get_type_hints(Settings)[name]))
        counts = {"envs": 1, "rollout": 2, "batch_size": 2, "epochs": 1, "episode": 1}
        counts |= {"checkpoints": 1} | ({} if self.steps is None else {"steps": 1})
        checked: dict[str, Any] = {
            name: whole(name, getattr(self, name), least) for name, least in counts.items()
        }
        checked["seed"] = whole("seed", self.seed, 0, 2**32 - 1)
        for name in ("learning_rate", "gamma", "gae_lambda", "entropy"):
            checked[name] = real(name, getattr(self, name), 0, 1)
        vars(self).update(checked)

    def total_steps(self, network: Network) -> int:
        """`steps`, or the default for this network."""
        easy = len(network) <= 8 and min(network.success_probabilities) == 1
        return self.steps or (500_000 if easy else 1_500_000)

    def to_stored(self, network: Network) -> dict[str, Any]:
        """The settings as run.json holds them, and as a sweep hashes them.

        A setting that 0.1.0 lacks is left out while it has its default, which must therefore
        mean what 0.1.0 did. Earlier runs and sweeps then keep their meaning and their names.
        """
        stored = {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)
            if field.name in _ALWAYS_STORED or getattr(self, field.name) != field.default
        }
        return stored | {"steps": self.total_steps(network)}

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "Settings":
        """The settings that `to_stored` gave, in this release or an earlier one."""
        return settings_from(dict(stored))


def settings_from(given: dict[str, Any]) -> Settings:
    """Settings by name, with a helpful error for a misspelt one."""
    names = [field.name for field in dataclasses.fields(Settings)]
    no_unknown_arguments((name for name in given if name not in names), names)
    return Settings(**given)
