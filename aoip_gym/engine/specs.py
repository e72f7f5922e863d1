"""An ``EnvSpec`` whose JSON builds the environment again, whatever its arguments were."""

import copy
import dataclasses
import enum
import json
import numbers
import os
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from aoip_gym.catalogue.scenarios import SCENARIOS
from aoip_gym.catalogue.task_networks import TASK_NETWORKS
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Network, fields_of
from aoip_gym.network.fields import is_sequence
from aoip_gym.support.checks import InputError, no_unknown_arguments, show

_OF_VECTORS = ("num_envs", "vectorization_mode", "autoreset_mode", "max_episode_steps")
_ONE_OF = "one_of"  # JSON has no sets, and a generator takes a list for a range.


class Spec(EnvSpec):
    """It keeps the arguments as they were given, and spells them out only for JSON."""

    def to_json(self) -> str:
        """Networks and generators become dictionaries of their fields."""
        return EnvSpec.to_json(_spelt_out(self))

    def __eq__(self, other: object) -> bool:
        """A spec equals the one that its JSON gives."""
        if not isinstance(other, EnvSpec):
            return NotImplemented
        return vars(_spelt_out(self)) == vars(_spelt_out(other))


def as_spec(given: Any) -> Any:
    """Gymnasium's spec as a `Spec`. Anything else, such as None, stays as it is."""
    if type(given) is not EnvSpec:
        return given
    fields = (each.name for each in dataclasses.fields(given) if each.init)
    return Spec(**{name: getattr(given, name) for name in fields})


def member_spec(spec: EnvSpec | None, env: int, limit: float) -> EnvSpec | None:
    """The spec of one of a vector environment's members."""
    if spec is None:
        return None
    kwargs = {name: each for name, each in spec.kwargs.items() if name not in _OF_VECTORS}
    if isinstance(kwargs.get("network"), list | tuple):
        kwargs["network"] = kwargs["network"][env]
    steps = None if limit == np.inf else int(limit)
    return dataclasses.replace(spec, kwargs=kwargs, max_episode_steps=steps)


class KeepsSpec:
    """For an environment, to which ``gym.make`` gives a spec once it is built."""

    @property
    def spec(self) -> Any:
        """How to make this environment again."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, given: Any) -> None:
        vars(self)["spec"] = as_spec(given)


def _spelt_out(spec: EnvSpec) -> EnvSpec:
    plain = copy.copy(spec)
    plain.kwargs = _plain(spec.kwargs)
    plain.max_episode_steps = _plain(spec.max_episode_steps)
    return plain


def _plain(value: Any, is_entry: bool = False) -> Any:
    """A value as JSON gives it back. What JSON cannot hold is left for it to refuse."""
    if isinstance(value, Network | NetworkGenerator):
        value = fields_of(value) if isinstance(value, Network) else _arguments_of(value)
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, os.PathLike):
        path = os.fspath(value)
        return os.path.join(os.curdir, path) if path in (*SCENARIOS, *TASK_NETWORKS) else path
    # A pandas Series is a list as a field, and chances by time as one node's entry.
    if isinstance(value, Mapping) or (is_entry and hasattr(value, "items")):
        return {_key(key): _plain(each) for key, each in value.items()}
    if isinstance(value, Set):
        return {_ONE_OF: sorted(map(_plain, value), key=repr)}
    if is_sequence(value):
        return [_plain(each, is_entry=True) for each in value]
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return float(value)
    return value


def _arguments_of(generator: NetworkGenerator) -> dict[str, Any]:
    """Those after `demand` only if they were given, so that 0.2.0 can read the rest."""
    fields = dataclasses.fields(generator)
    names = [each.name for each in fields]
    later = fields[names.index("demand") + 1 :]
    unused = {
        each.name for each in later if _plain(getattr(generator, each.name)) == _plain(each.default)
    }
    return {name: getattr(generator, name) for name in names if name not in unused}


def _key(key: Any) -> str:
    return key if isinstance(key, str) else json.dumps(_plain(key))


def rebuilt(source: Any) -> Any:
    """The network or generator that a spec's JSON spelt out. Anything else stays as it is."""
    if not isinstance(source, Mapping):
        return source
    if "size" not in source and "processing_times" not in source:
        raise InputError(
            "as a dictionary, network needs a Network's processing_times or a NetworkGenerator's "
            f"size, not {show(source)}"
        )
    kind: Any = NetworkGenerator if "size" in source else Network
    no_unknown_arguments(source, kind.__dataclass_fields__)
    return kind(**{name: _argument(each) for name, each in source.items()})


def _argument(value: Any) -> Any:
    if isinstance(value, Mapping) and _ONE_OF in value:
        return frozenset(value[_ONE_OF])
    return tuple(value) if isinstance(value, list) else value
