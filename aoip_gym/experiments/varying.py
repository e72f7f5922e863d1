"""The networks that ``vary`` makes of one network."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from aoip_gym.catalogue.scenarios import FIELDS, load_network
from aoip_gym.network import Network, fields_of
from aoip_gym.network.fields import MAX_NODES, NODE_FIELDS, is_sequence
from aoip_gym.support.checks import InputError, choice, show, whole

NODES = "nodes"

Point = dict[str, Any]
"""One value of each varied field, as the cells of a row."""


def values_of(vary: Any) -> dict[str, list[Any]]:
    """The values that each field takes, checked."""
    if not isinstance(vary, Mapping):
        raise InputError(
            "vary must be a dictionary such as {'success_probabilities': [0.3, 0.6]}, "
            f"not {show(vary)}"
        )
    values = {}
    for name, given in vary.items():
        choice("field to vary", name, (NODES, *FIELDS))
        if not is_sequence(given):
            raise InputError(f"vary: {name} needs a list of values, not {show(given)}")
        values[name] = [list(each) if is_sequence(each) else each for each in given]
        if not values[name]:
            raise InputError(f"vary: {name} has no values; give at least one")
    return values


def variants(
    label: str, network: Network, values: Mapping[str, list[Any]]
) -> list[tuple[Point, Network]]:
    """The network with each combination of the values. The first field changes fastest."""
    found = {}
    for backwards in itertools.product(*reversed([*values.values()])):
        changes = dict(zip(values, reversed(backwards), strict=True))
        point = {name: _cell(value) for name, value in changes.items()}
        try:
            found[tuple(point.values())] = point, _changed(network, changes)
        except InputError as error:
            raise InputError(f"{place(label, point)}: {error}") from None
    return list(found.values())


def place(label: str, point: Mapping[str, Any]) -> str:
    """A network and the values of its varied fields, in words."""
    return ", ".join([label, *(f"{name} = {text_of(value)}" for name, value in point.items())])


def text_of(cell: Any) -> str:
    """A varied field's value, for people."""
    if cell is None:
        return "none"
    return f"{cell:.10g}" if isinstance(cell, float) else str(cell)


def _cell(value: Any) -> Any:
    """A number stays one. A value for each node, or a distribution, becomes text."""
    if isinstance(value, Mapping):
        return " ".join(f"{key}:{text_of(_cell(each))}" for key, each in value.items())
    if is_sequence(value):
        return "; ".join(text_of(_cell(each)) for each in value)
    return value.item() if isinstance(value, np.generic) else value


def _changed(network: Network, changes: dict[str, Any]) -> Network:
    if NODES in changes:
        network = _resized(network, whole(NODES, changes.pop(NODES), 1, MAX_NODES))
    for name, value in changes.items():
        if name in NODE_FIELDS and not is_sequence(value):
            changes[name] = [value] * len(network)
    return load_network(network, **changes)


def _resized(network: Network, size: int) -> Network:
    """The first `size` nodes, starting again from the first as often as it takes."""
    fields = fields_of(network)
    for name in fields.keys() & NODE_FIELDS.keys():
        fields[name] = list(itertools.islice(itertools.cycle(fields[name]), size))
    if network.names:
        for node in range(len(network), size):
            fields["names"][node] += f"-{node // len(network) + 1}"
    return Network(**fields)
