"""The arguments that all the environments take."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import FIELDS, load_network
from aoip_gym.engine.specs import rebuilt
from aoip_gym.model.blocks import PAPERS_BLOCKS, block_names
from aoip_gym.model.generator import NetworkGenerator
from aoip_gym.network import Keywords, Network
from aoip_gym.support.checks import InputError, no_unknown_arguments, whole
from aoip_gym.support.memory import memory_limit
from aoip_gym.support.signatures import spelling_out

STARTS = ("fresh", "random")
REWARDS = ("aoip", "regret")
OBSERVATIONS = ("default", "features")

EPISODE_STEPS = 1000

_DEFAULTS = {
    "start": "fresh",
    "reward": "aoip",
    "observation": "default",
    "shortlist": None,
    "node_costs": False,
    "array_masks": False,
}
_OF_SOME = ("render_mode", "num_envs", "max_episode_steps", "autoreset_mode")
ARGUMENTS = ("network", *FIELDS, *_DEFAULTS, *_OF_SOME)

# About the least that an environment takes: its generator, and for each number of its state that
# number, its observation and its bounds in the observation space.
_BYTES_PER_ENV = 1000
_BYTES_PER_NUMBER = 18


class EnvArguments(Keywords, total=False):
    """What every kind of environment passes on to its batch."""

    processing_times: Iterable[Any] | None
    weights: Iterable[float] | None
    start: str
    reward: str
    observation: str
    shortlist: int | None
    node_costs: bool
    array_masks: bool


shows_options = spelling_out(dict.fromkeys(FIELDS) | _DEFAULTS, open_ended=True)


def episode_limit(steps: int | None, name: str = "max_episode_steps") -> float:
    """The slot at which episodes are truncated. As in Gymnasium, None is the default, -1 never."""
    if steps is None:
        return EPISODE_STEPS
    return np.inf if steps == -1 else whole(name, steps, 1)


def initial_networks(
    count: int, source: Any, fields: dict[str, Any]
) -> list[Network] | NetworkGenerator:
    """One network for the whole batch, one for each environment, or what draws them."""
    no_unknown_arguments(fields, ARGUMENTS)
    for name in fields.keys() & _OF_SOME:
        maker = "gym.make" if name == "max_episode_steps" else "gym.make_vec"
        raise TypeError(f"got an unexpected keyword argument {name!r}; give it to {maker}")
    source = rebuilt(source)
    given = {name: value for name, value in fields.items() if value is not None}
    if isinstance(source, NetworkGenerator):
        for name in given:
            raise InputError(f"give {name} to the NetworkGenerator, not beside it")
        _check_memory(count, source.size * len(PAPERS_BLOCKS))
        return source
    listed = isinstance(source, list | tuple)
    networks = [_network(rebuilt(each), given) for each in (source if listed else [source])]
    if listed and len(networks) != count:
        raise InputError(f"network lists {len(networks)} networks for {count} environment(s)")
    first = networks[0]
    for index, each in enumerate(networks):
        if found := misfit(each, first):
            raise InputError(
                "the networks of a batch need one size, one on_busy and one number of channels: "
                f"network {index} has {found[0]}, and network 0 has {found[1]}"
            )
    _check_memory(count, len(first) * len(block_names(first)))
    return networks


def _network(source: Any, fields: dict[str, Any]) -> Network:
    """A network, or else a list of processing times, with the other fields that were given."""
    if "processing_times" not in fields:
        return load_network("paper-example" if source is None else source, **fields)
    if source is not None:
        raise InputError("give either a network or processing times, not both")
    return Network(**fields)


def misfit(new: Network, old: Network) -> tuple[str, str] | None:
    """What each of them has, in words, if one environment's spaces cannot serve both."""
    if len(new) != len(old):
        return f"{len(new)} nodes", f"{len(old)} nodes"
    for field in ("on_busy", "channels"):
        if getattr(new, field) != getattr(old, field):
            return f"{field}={getattr(new, field)!r}", f"{field}={getattr(old, field)!r}"
    return None


def _check_memory(count: int, numbers: int) -> None:
    """Refuse a batch that cannot fit, before the system ends the process for trying."""
    each = _BYTES_PER_ENV + _BYTES_PER_NUMBER * numbers
    if count > 1 and count * each > (limit := memory_limit()):
        raise InputError(
            f"num_envs is {count:,}, which needs about {count * each // 10**9:,} GB of memory, but "
            f"there are {limit / 1e9:,.1f}; fewer than {int(limit // each):,} environments can fit"
        )


@contextlib.contextmanager
def within_memory(count: int) -> Iterator[None]:
    """Name the cause if a batch that seemed to fit runs out of memory after all."""
    try:
        yield
    except MemoryError:
        raise InputError(f"num_envs is {count:,}, which is too many for the free memory") from None
