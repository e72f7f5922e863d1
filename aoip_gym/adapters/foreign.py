"""Long runs of policies that are not ours: models, objects with ``predict``, and functions."""

import collections
import copy
import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoip_gym.adapters.provenance import fits, learned_under, same_space
from aoip_gym.adapters.wrapped import Wrapped, WrappedEnv, checked_action
from aoip_gym.adapters.wrappers import memory_of
from aoip_gym.engine.arguments import OBSERVATIONS
from aoip_gym.engine.batch import Batch
from aoip_gym.engine.shortlisting import new_batch
from aoip_gym.engine.simulation import Simulation, play_slot, shortest_period
from aoip_gym.network import Network
from aoip_gym.relaxation.scales import FEATURE_LIMIT
from aoip_gym.support.checks import InputError, show
from aoip_gym.support.compiling import entry_point

_RECORD = 2**20
_ADVICE = (
    "give evaluate the same ones, as in wrappers=model.get_env() or "
    "wrappers=lambda env: VecNormalize.load(path, env), or use Wrapped(model, wrappers)"
)


class PythonSimulation(Simulation):
    """A run that asks Python for each action.

    Such code may hide a counter or a random generator, so a repeated state proves nothing
    until `accept_periodic_actions`. Plain Stable-Baselines3 models are known to hide neither.
    Under a wrapper that we do not know, no run counts as repeating.
    """

    def __init__(self, given: Any, network: Network, rng: np.random.Generator) -> None:
        wrapped = given if isinstance(given, Wrapped) else Wrapped(given)
        policy = wrapped.policy
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(
                "policy must be a built policy such as MaxWeight(network), a Stable-Baselines3 "
                f"model or a function of the observation, not {show(policy)}"
            )
        twin = copy.deepcopy(rng)
        super().__init__(network, rng, _RECORD, tally=True, sees_debts=True)
        wrapped = _resized(wrapped, network)
        policy, (self._batch, self._env) = wrapped.policy, _setting_for(wrapped, network)
        memory: int | None = 0
        if self._env is None:
            self._batch.stage = self._batch.stage._replace(states=self.arrays.states)
        else:
            self._env.begin(twin)
            memory = memory_of(self._env.layers)
        # The last states, which a stack of frames still holds, are part of what must repeat.
        self._past: collections.deque[bytes] = collections.deque(maxlen=memory or 0)
        self._saved_past = self._past.copy()
        self._call: Callable[..., Any] = getattr(policy, "predict", policy)
        self._state, self._takes = None, _arguments_of(self._call, hasattr(policy, "predict"))
        self._play = entry_point(play_slot, self.arrays, 0, 0)
        self._reliable = self.repeatable and memory is not None
        self.repeatable = self._reliable and _is_plain_model(policy)
        self._action_period = 1

    def _ask(self, observation: Any, mask: Any) -> Any:
        if not self._takes:
            answer = self._call(observation)
        else:
            offered = {
                "state": self._state,
                "episode_start": np.array([self.slot == 0]),
                "deterministic": True,
                "action_masks": mask,
            }
            answer = self._call(observation, **{name: offered[name] for name in self._takes})
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, self._state = answer
        return answer

    def _choose(self) -> int:
        env = self._env
        if env is None:
            observations, masks = self._batch.observe()
            answer = self._ask(observations[0], masks[0].view(np.bool_))
            action = checked_action(answer, self._batch, self.slot + 1)
            return int(np.ravel(self._batch.nodes_of(action))[0])
        if not env.played:
            mask = env.action_masks() if "action_masks" in self._takes else None
            env.step(self._ask(env.observation, mask))
        self._past.append(self.state.tobytes())
        return env.played.popleft()

    def _save(self) -> None:
        super()._save()
        self._saved_past = self._past.copy()

    def _advance(self, stop: int) -> bool:
        while self.slot < stop:
            repeated = self._play(self.arrays, self.slot, self._choose())
            self.slot += 1
            in_step = repeated and (self.slot - self._saved_at) % self._action_period == 0
            if in_step and self._past == self._saved_past:
                return True
        return False

    def accept_periodic_actions(self, slots: int) -> bool:
        """Begin to look for a cycle if the last `slots` actions repeated at least four times."""
        if self.repeatable or not self._reliable:
            return False
        actions = self.recent_actions(slots)
        self._action_period = shortest_period(actions)
        self.repeatable = 4 * self._action_period <= len(actions)
        return self.repeatable


def _model_in(wrapped: Wrapped) -> Any:
    policy = wrapped.policy
    return policy.__self__ if inspect.ismethod(policy) and policy.__name__ == "predict" else policy


def _shortlist_of(model: Any) -> int | None:
    return getattr(getattr(model, "action_space", None), "shortlist", None)


def _resized(wrapped: Wrapped, network: Network) -> Wrapped:
    """A model whose nodes share one network, rebuilt for this network's size and options."""
    model = _model_in(wrapped)
    policy = getattr(model, "policy", model)
    if wrapped._wraps or wrapped.observation == "default" or not hasattr(policy, "_for_spaces"):
        return wrapped
    batch = new_batch(1, np.inf, network, observation="features", shortlist=_shortlist_of(model))
    space, actions = batch.spaces()
    own = Box(-FEATURE_LIMIT, FEATURE_LIMIT, model.observation_space.shape)
    if (own == space and model.action_space.n == batch.idle + 1) or not fits(model, own):
        return wrapped
    if other := learned_under(model, own, model.action_space.n - 1, (), wrapped._left_behind):
        raise InputError(f"this model learned under {other}; {_ADVICE}")
    twin = policy._for_spaces(space, actions)
    if policy is not model:
        rebuilt = {"policy": twin, "observation_space": space, "action_space": actions}
        twin = copy.copy(model)
        vars(twin).update(rebuilt, env=None, _last_obs=None, _last_original_obs=None)
    return Wrapped(twin, observation="features")


def _setting_for(wrapped: Wrapped, network: Network) -> tuple[Batch, WrappedEnv | None]:
    """The observations that the policy learned on: a batch of one, and any wrappers around it."""
    model = _model_in(wrapped)
    errors: list[Exception] = []
    shortlist = _shortlist_of(model)
    given = wrapped.observation or ("features" if shortlist else None)
    for observation in [given] if given else OBSERVATIONS:
        batch = new_batch(1, np.inf, network, observation=observation, shortlist=shortlist)
        try:
            env = _fitted(model, wrapped, batch)
        except Exception as error:  # Wrappers refuse another shape in ways of their own.
            errors.append(error)
            continue
        plain: Any = batch.spaces()[0]
        layers = env.layers if env else ()
        if other := learned_under(model, plain, batch.idle, layers, wrapped._left_behind):
            raise InputError(f"this model learned under {other}; {_ADVICE}")
        return batch, env
    raise errors[0]


def _fitted(model: Any, wrapped: Wrapped, batch: Batch) -> WrappedEnv | None:
    """The wrappers around this batch, if the model's spaces are theirs."""
    space, actions = batch.spaces()
    if wrapped._space is not None and not same_space(wrapped._space, space):
        raise InputError(
            f"the wrappers are around observations of shape {wrapped._space.shape} that are not "
            f"this network's, of shape {space.shape}; are they from another size or other options?"
        )
    env = WrappedEnv(wrapped._wraps, batch) if wrapped._wraps else None
    if env is not None:
        space, actions = env.env.observation_space, env.env.action_space
    if not fits(model, space):
        shape = model.observation_space.shape
        difference = "other bounds" if shape == space.shape else space.shape
        raise InputError(
            f"the model takes observations of shape {shape}, but this network's have {difference}"
            f"{' under these wrappers' if env else ''}. If it learned under "
            f"{'others' if env else 'wrappers'}, {_ADVICE}"
        )
    own = getattr(getattr(model, "action_space", None), "n", None)
    if own is not None and own != getattr(actions, "n", own):
        raise InputError(f"the model is for {own - 1} nodes, and the network has {batch.size}")
    return env


def _arguments_of(call: Callable[..., Any], is_predict: bool) -> set[str]:
    """Which of Stable-Baselines3's arguments a function takes after the observation."""
    try:
        declared = list(inspect.signature(call).parameters.values())
    except ValueError:  # Some functions written in C have no signature.
        return set()
    names = {each.name for each in declared[1:]}
    if is_predict and any(each.kind is each.VAR_KEYWORD for each in declared):
        names |= {"state", "episode_start", "deterministic"}
    return names & {"state", "episode_start", "deterministic", "action_masks"}


def _is_plain_model(policy: Any) -> bool:
    """Whether this is a feed-forward Stable-Baselines3 model with the library's own `predict`."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return (
        base is not None
        and isinstance(policy, base.BaseAlgorithm)
        and not hasattr(policy.policy, "lstm_actor")
        and all(
            getattr(each.predict, "__module__", "").startswith(("stable_baselines3", "sb3_contrib"))
            for each in (policy, policy.policy)
        )
    )
