"""Everything that decides the outcome of a training run, apart from its network."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args, get_origin, get_type_hints

from aoip_gym.network import (
    Network,
    has_options,
    hides_fading,
    is_extended,
    is_lossy,
    is_on,
    is_random,
    mean_times,
)
from aoip_gym.support.checks import InputError, choice, no_unknown_arguments, real, show, whole

Algorithm = Literal["maskable-ppo", "ppo", "a2c", "dqn"]
Reward = Literal["regret", "aoip"]
ALGORITHMS: tuple[str, ...] = get_args(Algorithm)

SHORTLIST = 8
_SHORT_HOLD = 24  # The usual budget and horizon do for packets that hold on for so many slots.
_MOST_STRETCH = 12

# The range of each count that is not simply positive.
_COUNTS = {"seed": (0, 2**32 - 1), "rollout": (2,), "batch_size": (2,), "shortlist": (0,)}

# What 0.1.0 did, for each setting that it lacks.
_FIRST: dict[str, Any] = {"shortlist": 0, "model_free": False}

_ONLY_MODEL_BASED = ("algorithm", "policy", "reward", "shortlist")


class Settled(NamedTuple):
    """The settings whose defaults depend on the network, or on the track.

    Only in model-free training can `gamma`, `gae_lambda` and `episode` be None. The first two then
    follow from the ages that it sees, and episodes never end.
    """

    steps: int
    shortlist: int
    learning_rate: float
    gamma: float | None
    entropy: float
    gae_lambda: float | None = 0.9
    rollout: int = 32
    epochs: int = 4
    episode: int | None = 256
    reward: Reward = "regret"
    envs: int = 128
    batch_size: int = 512
    checkpoints: int = 25


# One setting for every network. Rollouts are long enough to see a slow packet processed. With a
# lower learning rate or less entropy, agents settle for the first good pattern that they meet.
_MODEL_FREE = Settled(
    steps=500_000,
    shortlist=0,
    learning_rate=0.005,
    gamma=None,
    entropy=0.04,
    gae_lambda=None,
    rollout=64,
    epochs=2,
    episode=None,
    reward="aoip",
    envs=32,
    batch_size=256,
    checkpoints=8,
)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of a training run."""

    model_free: bool = False
    """Learn from the raw observation, the mask and each node's cost, with nothing solved. It has
    a learner and defaults of its own, and takes no algorithm, policy, reward or shortlist."""
    algorithm: Algorithm = "maskable-ppo"
    """The Stable-Baselines3 algorithm."""
    policy: Literal["nodes", "mlp"] = "nodes"
    """One small network shared by all nodes, or a plain MLP."""
    reward: Reward | None = None
    """The reward to learn from. Both have the same best policy. By default the regret, but aoip
    under unknown fading."""
    steps: int | None = None
    """Slots to train for. Usually 500,000; it depends on the network."""
    seed: int = 0
    """Seeds the weights, the starts and the losses."""
    envs: int | None = None
    """Environments that are stepped together. Usually 128."""
    rollout: int | None = None
    """Slots per environment between updates (PPO). Usually 32."""
    batch_size: int | None = None
    """Samples per gradient step (PPO and DQN). Usually 512."""
    epochs: int | None = None
    """Passes over each rollout (PPO). By default 4 or 2, by the kind of network."""
    learning_rate: float | None = None
    """The first learning rate, which falls linearly to 0. Usually 0.01."""
    gamma: float | None = None
    """The discount. Usually 0.98; it depends on the network."""
    gae_lambda: float | None = None
    """How far advantages look ahead (all but DQN). Usually 0.9."""
    entropy: float | None = None
    """The bonus for exploring (all but DQN). Usually 0.01."""
    episode: int | None = None
    """Slots per episode, usually 256. Each begins in a random state."""
    checkpoints: int | None = None
    """How many times to evaluate and save, after the start. Usually 25."""
    shortlist: int | None = None
    """Choose among only so many nodes, those most worth sending; 0 means all. By default 8 if
    they share one network, and there are over 8 or channels, processors and the like are set."""

    def __post_init__(self) -> None:
        for name, hint in get_type_hints(Settings).items():
            value = getattr(self, name)
            if value is None and name in Settled._fields:
                continue
            if hint is bool:
                if not isinstance(value, bool):
                    raise InputError(f"{name} must be True or False, not {show(value)}")
            elif name == "reward":
                choice(name, value, get_args(Reward))
            elif get_origin(hint) is Literal:
                choice(name, value, get_args(hint))
            elif float in get_args(hint):
                vars(self)[name] = real(name, value, 0, 1)
            else:
                vars(self)[name] = whole(name, value, *_COUNTS.get(name, (1,)))
        for name in _ONLY_MODEL_BASED:
            if self.model_free and getattr(self, name) != getattr(Settings, name):
                raise InputError(f"model-free training takes no {name}; leave it out")

    @property
    def track(self) -> str:
        """The kind of method, as tables name it."""
        return "model-free" if self.model_free else "model-based"

    def given(self, network: Network) -> str:
        """What the method is given on this network, in words."""
        if self.model_free:
            return "the raw observation, the mask and each node's cost"
        rewards = {"regret": "the regret", "aoip": "the plain reward"}
        words = f"the solved model's features, and {rewards[self.settled(network).reward]}"
        if is_extended(network) and self.policy == "nodes" and self.algorithm != "dqn":
            words += ", with a rule as its start"
        return words

    def settled(self, network: Network) -> Settled:
        """Each such setting as it was given, or its default for this network."""
        defaults = _MODEL_FREE if self.model_free else self._model_based_defaults(network)
        given = {name: each for name in Settled._fields if (each := vars(self)[name]) is not None}
        return defaults._replace(**given)

    def _model_based_defaults(self, network: Network) -> Settled:
        sharing = is_extended(network)
        shortlist = self.shortlist
        if shortlist is None:
            listing = (sharing or len(network) > SHORTLIST) and self.policy == "nodes"
            shortlist = SHORTLIST if listing else 0
        if sharing:
            defaults = _sharing_defaults(network, shortlist)
        else:
            defaults = _defaults(network, shortlist)
        if hides_fading(network):  # The regret needs the whole state.
            return defaults._replace(reward="aoip")
        return defaults

    def to_stored(self, network: Network) -> dict[str, Any]:
        """The settings as run.json holds them, and as a sweep hashes them.

        One that 0.1.0 lacks is left out while it means what 0.1.0 did. Earlier runs and sweeps
        then keep their meaning and their names.
        """
        stored = dataclasses.asdict(self) | self.settled(network)._asdict()
        if self.model_free:
            return {name: each for name, each in stored.items() if name not in _ONLY_MODEL_BASED}
        return {name: each for name, each in stored.items() if (name, each) not in _FIRST.items()}

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "Settings":
        """The settings that `to_stored` gave, in this release or an earlier one."""
        if "model_free" in stored:
            return settings_from(dict(stored))
        return settings_from(_FIRST | dict(stored))


def _defaults(network: Network, shortlist: int) -> Settled:
    # Where the baselines are nearly optimal, the little that is left takes longest to learn.
    slow = len(network) > SHORTLIST or (is_lossy(network) and not has_options(network))
    steps = 1_500_000 if slow and not shortlist else 500_000
    rate = 0.01
    gamma = 0.98
    if is_on(network, "min_throughputs"):
        rate = 0.003
        gamma = 0.95
    if shortlist:  # It shows only the next few slots, so what comes later is noise to the agent.
        gamma = 0.9
    # Without noise from the network, it would settle in the first good cycle that it meets.
    entropy = 0.04 if shortlist and not is_random(network) else 0.01
    return Settled(steps, shortlist, rate, gamma, entropy)


def _sharing_defaults(network: Network, shortlist: int) -> Settled:
    """A packet holds what others need until it is processed, so the horizon goes by that time."""
    longest = (mean_times(network) + network.transmission_times).max()
    stretch = min(math.ceil(longest / _SHORT_HOLD), _MOST_STRETCH)
    small = len(network) <= SHORTLIST and stretch == 1
    steps = 250_000 if small else 400_000 * stretch
    # Under a penalty, rare long waits decide the cost, and it takes long to meet enough of them.
    if is_on(network, "penalties") and is_random(network):
        steps = max(steps, 1_500_000)
    return Settled(
        steps=steps,
        shortlist=shortlist,
        learning_rate=0.003 if is_on(network, "min_throughputs") else 0.005,
        gamma=0.98 if small else round(1 - 0.03 / stretch, 4),
        entropy=round(0.003 / stretch**0.5, 4),
        gae_lambda=round(1 - 0.1 / stretch**0.5, 3),
        rollout=32 * math.ceil(stretch**0.5),
        epochs=4 if small else 2,
        episode=256 * stretch,
    )


def settings_from(given: dict[str, Any]) -> Settings:
    """Settings by name, with a helpful error for a misspelt one."""
    no_unknown_arguments(given, Settings.__dataclass_fields__)
    return Settings(**given)
