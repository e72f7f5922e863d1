"""From what a user asks `compare` for to its jobs."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from aoip_gym.agents.settings import ALGORITHMS, Settings, settings_from
from aoip_gym.agents.storage import SHIPPED
from aoip_gym.baselines.catalogue import POLICIES
from aoip_gym.catalogue.suite import UNSEEN
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.adapters.wrappers import is_a
from aoip_gym.experiments.fingerprints import packed
from aoip_gym.experiments.jobs import Job, Method, trained_from
from aoip_gym.experiments.own_policies import check_policy, find_policy
from aoip_gym.experiments.problems import Problem, problems_of
from aoip_gym.experiments.varying import values_of
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError, choice, show, whole

# What `evaluate` calls each observation. The default one is the network's state.
_OBSERVATIONS = {"state": "default", "default": "default", "features": "features"}


class Grid(NamedTuple):
    """The problems, and one job for each of those, each policy and each seed."""

    problems: list[Problem]
    jobs: list[Job]


def grid_of(
    policies: Any,
    networks: Any,
    seeds: Iterable[int],
    slots: int,
    vary: Any = None,
    observation: str | None = None,
    published: bool = False,
) -> Grid:
    """The arguments of `compare`, checked. With `published` there may be no policies."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        raise InputError(f"seeds must be a list such as [0, 1, 2] or a range, not {show(seeds)}")
    chosen = dict.fromkeys(whole("seed", seed, 0, 2**32 - 1) for seed in seeds)
    if not chosen:
        raise InputError("seeds is empty; give at least one")
    slots = whole("slots", slots, 1, 10**12)
    if observation is not None:
        observation = _OBSERVATIONS[choice("observation", observation, _OBSERVATIONS)]
    values = {} if vary is None else values_of(vary)
    problems = problems_of(_labelled("networks", networks), values)
    if not problems:
        raise InputError("networks is empty; give at least one")
    methods = {label: _method(label, x) for label, x in _labelled("policies", policies).items()}
    if not methods and not published:
        raise InputError("policies is empty; give at least one")
    for label, method in methods.items():
        if isinstance(method, Settings):
            _check_training(label, method, problems)
    jobs = [
        Job(problem, label, method, seed, slots, observation)
        for problem in problems
        for label, method in methods.items()
        for seed in chosen
    ]
    return Grid(problems, jobs)


def _check_training(label: str, settings: Settings, problems: list[Problem]) -> None:
    for problem in problems:
        if problem.suite == UNSEEN:
            raise InputError(
                f"{label} would train on each network of {UNSEEN}, which is for one policy that "
                "has met none of them; train on others, and give the agent"
            )
        if not problem.bounded and not settings.model_free:
            raise InputError(
                f"no solver knows the physics of {problem.label}, so {label} needs model_free=True"
            )
        if problem.bounded and problem.environment:
            raise InputError(
                f"{label} would train a scheduler, and {problem.label} has none; train the nodes' "
                "policy with a library of your own, and give that"
            )


def _labelled(field: str, given: Any) -> dict[str, Any]:
    """A mapping, a list or a single entry, as entries by label."""
    if isinstance(given, Mapping):
        pairs = [(str(label), each) for label, each in given.items()]
    elif isinstance(given, Iterable) and not isinstance(given, str | Network):
        pairs = [(_label(each, position), each) for position, each in enumerate(given)]
    else:
        pairs = [(_label(given, 0), given)]
    entries: dict[str, Any] = {}
    for label, each in pairs:
        if entries.setdefault(label, each) != each:
            raise InputError(f"two {field} are called {label!r}; name them in a dictionary")
    return entries


def _label(entry: Any, position: int) -> str:
    if isinstance(entry, str | os.PathLike):
        return str(os.fspath(entry))
    if isinstance(entry, Network):
        return f"network {position}"
    return str(getattr(entry, "__name__", type(entry).__name__))


def _method(label: str, given: Any) -> Method:
    if isinstance(given, str):
        if given in POLICIES:
            return given
        if given in ALGORITHMS:
            return settings_from({"algorithm": given})
        is_path = os.path.exists(os.path.expanduser(given))
        if ":" in given and not is_path:
            return _method_of_code(label, find_policy(given))
        if not (is_path or os.path.dirname(given) or given.endswith(".safetensors")):
            choice("policy", given, [*POLICIES, *ALGORITHMS, *SHIPPED])
    if isinstance(given, str | os.PathLike):
        return trained_from(given)
    if isinstance(given, Mapping):
        if "seed" in given:
            raise InputError(f"{label}: each training takes its seed from seeds; leave seed out")
        return settings_from(dict(given))
    return _method_of_code(label, Wrapped(given) if is_a(given, "BaseAlgorithm") else given)


def _method_of_code(label: str, given: Any) -> Method:
    for name, baseline in POLICIES.items():
        if given is baseline:
            return name
    check_policy(label, given)
    return packed(label, given, "make that object inside the function that takes the network")
