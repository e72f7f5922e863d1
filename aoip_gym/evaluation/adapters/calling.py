"""Asking a model, an object with ``predict`` or a function for its action."""

import contextlib
import copy
import functools
import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from aoip_gym.evaluation.adapters.wrappers import is_a
from aoip_gym.support.checks import InputError, show

_OF_EVERY_PREDICT = {"state", "episode_start", "deterministic"}


class Caller:
    """Calls a policy with those of Stable-Baselines3's arguments that it takes.

    An argument that the user has bound with ``functools.partial`` keeps its value.

    Attributes:
        model: The object whose ``predict`` is called, or else the function.
        samples: Whether it is told to sample its actions.
        takes_masks: Whether it needs the mask.
        batch_size: How many observations it is given at once.
        takes_pairs: Whether an action has two entries, as on two channels.
    """

    def __init__(self, policy: Any, deterministic: bool | None) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise InputError(
                "policy must be a built policy such as MaxWeight(network), a Stable-Baselines3 "
                f"model or a function of the observation, not {show(policy)}"
            )
        call = getattr(policy, "predict", policy)
        bound = _bound_arguments(call)
        self._keywords: dict[str, Any] = {}
        while isinstance(policy, functools.partial) and not policy.args:
            self._keywords = policy.keywords | self._keywords
            policy = policy.func
        is_predict = inspect.ismethod(policy) and policy.__name__ == "predict"
        self.model = policy.__self__ if is_predict else policy
        self._wanted = _arguments_of(call, hasattr(self.model, "predict")) - bound.keys()
        self.takes_masks = "action_masks" in self._wanted
        if deterministic is not None and bound.get("deterministic", deterministic) != deterministic:
            raise InputError(
                f"deterministic is {deterministic} here, but {bound['deterministic']} in the "
                "policy's functools.partial; give it in one place"
            )
        self.samples = not bound.get("deterministic", deterministic in (None, True))
        if self.samples and "deterministic" not in (*self._wanted, *bound):
            raise InputError(
                "deterministic=False needs a model, or a function with an argument called "
                f"deterministic, not {show(policy)}"
            )
        self.takes_pairs = False
        self.batch_size = 1
        self.forget()

    def forget(self) -> None:
        """Begin an episode."""
        self._state: Any = None
        self._is_first = True

    def __call__(self, observation: Any, mask: Any) -> Any:
        """The policy's answer, less the state that it wants back next time."""
        try:
            answer = self._ask(observation, mask)
        except Exception as error:
            if self._is_first and self._takes_a_batch(observation, mask):
                raise InputError(
                    f"the policy fails on one observation, of shape {observation.shape}, but takes "
                    "a batch of them; give it one, as in lambda obs: policy(obs[None])"
                ) from error
            raise
        if isinstance(answer, tuple) and len(answer) == 2 and not self._is_action(answer):
            answer, self._state = answer
        self._is_first = False
        return answer

    def _ask(self, observation: Any, mask: Any) -> Any:
        keywords = self._keywords
        if self._wanted:
            offered = {
                "state": self._state,
                "episode_start": np.full(self.batch_size, self._is_first),
                "deterministic": not self.samples,
                "action_masks": mask,
            }
            keywords = keywords | {name: offered[name] for name in self._wanted}
        return getattr(self.model, "predict", self.model)(observation, **keywords)

    def _takes_a_batch(self, observation: Any, mask: Any) -> bool:
        try:
            self._ask(observation[None], None if mask is None else mask[None])
        except Exception:
            return False
        return True

    def _is_action(self, pair: tuple[Any, Any]) -> bool:
        """Whether this is an action of two entries, and not an action with a state."""
        if self.takes_pairs:
            return math.prod(np.shape(pair[0])) == 1
        if self._is_first and isinstance(pair[1], numbers.Integral) and "state" not in self._wanted:
            warnings.warn(
                f"the policy returned {show(pair)}, which is read as an action and a state; is it "
                "for two channels?",
                stacklevel=2,
            )
        return False

    @property
    def is_memoryless(self) -> bool:
        """Whether the observation is known to decide the action, as in a feed-forward model."""
        return (
            not self.samples
            and is_a(self.model, "BaseAlgorithm")
            and not hasattr(self.model.policy, "lstm_actor")
            and all(
                getattr(each.predict, "__module__", "").startswith(("stable_baselines3", "sb3_"))
                for each in (self.model, self.model.policy)
            )
        )

    @contextlib.contextmanager
    def seeded(self, seed: int) -> Iterator[None]:
        """Seed the generators that a Stable-Baselines3 model samples from, and restore them."""
        if not (self.samples and is_a(self.model, "BaseAlgorithm")):
            yield
            return
        import torch

        self.model = copy.copy(self.model)  # DQN explores with its action space's generator.
        self.model.action_space = copy.deepcopy(self.model.action_space)
        self.model.action_space.seed(seed)
        before = np.random.get_state()
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            torch.manual_seed(seed % 2**64)
            np.random.seed(seed % 2**32)
            try:
                yield
            finally:
                np.random.set_state(before)


def _bound_arguments(call: Any) -> dict[str, Any]:
    """The keywords that partials have bound, also under decorators."""
    call = inspect.unwrap(call, stop=lambda each: isinstance(each, functools.partial))
    if not isinstance(call, functools.partial):
        return {}
    return _bound_arguments(call.func) | call.keywords


def _arguments_of(call: Callable[..., Any], is_predict: bool) -> set[str]:
    """Which of Stable-Baselines3's arguments a function takes after the observation."""
    try:
        declared = list(inspect.signature(call).parameters.values())
    except ValueError:  # Some functions written in C have no signature.
        return set()
    names = {each.name for each in declared[1:]}
    if is_predict and any(each.kind is each.VAR_KEYWORD for each in declared):
        names |= _OF_EVERY_PREDICT
    return names & {*_OF_EVERY_PREDICT, "action_masks"}
