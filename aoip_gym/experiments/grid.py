"""From what a user asks `compare` for to its jobs."""

import os
import uuid
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from aoip_gym.agents.settings import ALGORITHMS, settings_from
from aoip_gym.agents.storage import SHIPPED, find_weights
from aoip_gym.baselines.catalogue import POLICIES
from aoip_gym.catalogue.scenarios import SUITE, load_network
from aoip_gym.catalogue.suite import TASKS
from aoip_gym.evaluation.adapters.wrapped import Wrapped
from aoip_gym.evaluation.adapters.wrappers import is_a
from aoip_gym.experiments.fingerprints import fingerprint
from aoip_gym.experiments.jobs import Job, Method, OwnPolicy
from aoip_gym.experiments.own_policies import check_policy, describe_error, find_policy
from aoip_gym.experiments.varying import values_of, variants
from aoip_gym.network import Network
from aoip_gym.support.checks import InputError, choice, show, whole
from aoip_gym.support.packing import pack


def jobs_for(
    policies: Any, networks: Any, seeds: Iterable[int], slots: int, vary: Any = None
) -> list[Job]:
    """One job for each network, combination of varied values, policy and seed."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        raise InputError(f"seeds must be a list such as [0, 1, 2] or a range, not {show(seeds)}")
    chosen = dict.fromkeys(whole("seed", seed, 0, 2**32 - 1) for seed in seeds)
    if not chosen:
        raise InputError("seeds is empty; give at least one")
    slots = whole("slots", slots, 1, 10**12)
    values = {} if vary is None else values_of(vary)
    loaded, tasks = _networks(networks)
    if tasks and values:
        raise InputError("the suite's tasks are fixed; to vary one, give its name as the network")
    methods = {label: _method(label, x) for label, x in _labelled("policies", policies).items()}
    return [
        Job(title, label, network, method, seed, slots, point, title in tasks)
        for title, original in loaded.items()
        for point, network in variants(title, original, values)
        for label, method in methods.items()
        for seed in chosen
    ]


def _networks(given: Any) -> tuple[dict[str, Network], list[str]]:
    """The networks by label, and the labels of the suite's tasks if that is among them."""
    entries = _labelled("networks", given)
    others = {
        label: load_network(each)
        for label, each in entries.items()
        if not (isinstance(each, str) and each == SUITE)
    }
    tasks = {task.name: load_network(task.name) for task in TASKS if len(others) < len(entries)}
    for label in (label for label in tasks if others.get(label, tasks[label]) != tasks[label]):
        raise InputError(f"{label!r} is a task of the suite; give your network another label")
    return tasks | others, list(tasks)


def _labelled(field: str, given: Any) -> dict[str, Any]:
    """A mapping, a list or a single entry, as entries by label."""
    if isinstance(given, Mapping):
        pairs = [(str(label), each) for label, each in given.items()]
    else:
        many = isinstance(given, Iterable) and not isinstance(given, str | Network)
        pairs = [(_label(each, at), each) for at, each in enumerate(given if many else [given])]
    if not pairs:
        raise InputError(f"{field} is empty; give at least one")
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
        return find_weights(given)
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
    doubt = None
    try:
        digest, modules = fingerprint(given)
    except Exception as error:
        digest, modules, doubt = uuid.uuid4().hex, set(), describe_error(error)
    try:
        packed = pack(given, modules)
    except Exception as error:
        raise InputError(
            f"{label} cannot be sent to a worker process ({error}); make that object inside the "
            "function that takes the network"
        ) from None
    if doubt:
        message = f"{label} runs anew each time, since we cannot tell if it changed: {doubt}"
        warnings.warn(message, stacklevel=1)
    return OwnPolicy(digest, packed)
