"""Which options a network has."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from aoip_gym.network.fields import EXTENDING_OPTIONS, FIELDS, NETWORK_FIELDS, NODE_FIELDS
from aoip_gym.support.checks import InputError

if TYPE_CHECKING:
    from aoip_gym.network import Network


class Off(tuple[Any, ...]):
    """The entries of an option that is off. They fit any size, so ``replace`` can resize."""


def is_on(network: Network, option: str) -> bool:
    """Whether this option, or some node's entry of it, differs from the default."""
    value = getattr(network, option)
    if option in NETWORK_FIELDS:
        return value != NETWORK_FIELDS[option].default
    return not isinstance(value, Off)


def has_random_times(network: Network) -> bool:
    """Whether some processing time is a distribution."""
    return tuple in map(type, network.processing_times)


def options_of(network: Network) -> list[str]:
    """The options that are on."""
    return [name for name, field in FIELDS.items() if field.option and is_on(network, name)]


def node_options(network: Network, node: int) -> set[str]:
    """The per-node options that have an effect on this node."""
    own = {
        name
        for name, field in NODE_FIELDS.items()
        if field.option and getattr(network, name)[node] != field.default
    }
    return {name for name in own if NODE_FIELDS[name].needs in (None, *own)}


def has_options(network: Network) -> bool:
    """Whether it has random times or any option."""
    return has_random_times(network) or bool(options_of(network))


def is_extended(network: Network) -> bool:
    """Whether one of the `EXTENDING_OPTIONS` is given at all, even where it changes nothing.

    Such a network is played by the general steps of the transition, and has more features and more
    keys in its info. That holds even for ``foresight=False`` with fixed times, because saved agents
    and users' programs depend on those layouts as they were released.
    """
    return any(is_on(network, name) for name in EXTENDING_OPTIONS)


def require_support(network: Network, user: str, supported: Iterable[str], advice: str) -> None:
    """Refuse, by name, an option that a solver or a policy has not declared."""
    if others := [name for name in options_of(network) if name not in supported]:
        raise InputError(f"{user} does not take {' or '.join(others)}; {advice}")
