"""Long runs of policies that are not ours: models, objects with ``predict``, and functions."""

import inspect
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from aoip_gym.engine.batch import Batch
from aoip_gym.engine.simulation import Simulation, play_slot, shortest_period
from aoip_gym.model.parameters import form_of
from aoip_gym.network import Network
from aoip_gym.relaxation.features import feature_count
from aoip_gym.support.checks import InputError, show
from aoip_gym.support.compiling import entry_point

_RECORD = 2**20


class PythonSimulation(Simulation):
    """A run that asks Python for each action.

    Such code may hide a counter or a random generator, so a repeated state proves nothing
    until `accept_periodic_actions`. Plain Stable-Baselines3 models are known to hide neither.
    """

    def __init__(
        self, policy: Any, network: Network, rng: np.random.Generator, observation: str | None
    ) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(
                "policy must be a built policy such as MaxWeight(network), a Stable-Baselines3 "
                f"model or a function of the observation, not {show(policy)}"
            )
        super().__init__(network, rng, _RECORD, tally=True, sees_debts=True)
        shape = getattr(getattr(policy, "observation_space", None), "shape", None)
        if observation is None:
            observation = (
                "features"
                if shape == (feature_count(form_of(network)) * len(network),)
                else "default"
            )
        self._batch = Batch(1, np.inf, network, observation=observation)
        self._batch.stage = self._batch.stage._replace(states=self.arrays.states)
        expected = self._batch.spaces()[0].shape
        if shape not in (None, expected):
            raise InputError(
                f"the model takes observations of shape {shape}, but this network's have {expected}"
            )
        actions = getattr(getattr(policy, "action_space", None), "n", len(network) + 1)
        if actions != len(network) + 1:
            raise InputError(
                f"the model is for {actions - 1} nodes, and the network has {len(network)}"
            )
        self._call: Callable[..., Any] = getattr(policy, "predict", policy)
        self._state, self._takes = None, _arguments_of(self._call, hasattr(policy, "predict"))
        self._play = entry_point(play_slot, self.arrays, 0, 0)
        self._reliable = self.repeatable
        self.repeatable &= _is_plain_model(policy)
        self._action_period = 1

    def _choose(self) -> Any:
        observations, masks = self._batch.observe()
        if not self._takes:
            answer = self._call(observations[0])
        else:
            offered = {
                "state": self._state,
                "episode_start": np.array([self.slot == 0]),
                "deterministic": True,
                "action_masks": masks[0].view(np.bool_),
            }
            answer = self._call(observations[0], **{name: offered[name] for name in self._takes})
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, self._state = answer
        return answer

    def _advance(self, stop: int) -> bool:
        while self.slot < stop:
            answer = self._choose()
            try:
                action = operator.index(answer)
            except TypeError:
                action = -1
            if not 0 <= action <= self._batch.size:
                raise InputError(f"slot {self.slot + 1}: {self._batch.wrong_action(answer)}")
            repeated = self._play(self.arrays, self.slot, action)
            self.slot += 1
            if repeated and (self.slot - self._saved_at) % self._action_period == 0:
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
