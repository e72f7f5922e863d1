"""The fields of a network, from TOML or JSON: a list for each field, or an entry for each node."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aoip_gym.fields import FIELDS
from aoip_gym.files.headers import locate
from aoip_gym.files.node_columns import node_columns
from aoip_gym.files.node_tables import NOTHING, table_fields
from aoip_gym.files.numbers import number_text, read_chances, read_points
from aoip_gym.files.tables import Table
from aoip_gym.files.text import checked_fields, place_of
from aoip_gym.files.writing import VERSION_KEY
from aoip_gym.network import MAX_NODES, Network
from aoip_gym.support.checks import InputError, show

_LISTS = ("nodes", "node", "sensors", "sensor")


def document_fields(path: Path, text: str, document: Any) -> dict[str, Any]:
    """`Network`'s arguments."""
    if isinstance(document, list) and document and isinstance(document[0], dict):
        document = {"nodes": document}
    keys = document if isinstance(document, dict) else ()
    if "cycle" in keys:
        raise InputError(f"{path} holds a schedule, not a network; give it as --schedule")
    first, *optional = (field.name for field in dataclasses.fields(Network))
    required = next((each for each in (first, *_LISTS) if each in keys), first)
    fields = checked_fields(path, text, document, required, optional)
    later = (FIELDS[name].version for name in fields if name in FIELDS)
    version = max([int(float(document.get(VERSION_KEY, 1))), *later])
    own = {} if required == first else _by_node(path, required, fields.pop(required), version)
    for name in own.keys() & fields.keys():
        raise InputError(f"{place_of(path, text, name)}: {name} is given in the nodes too")
    return own | {
        name: _entries(f"{place_of(path, text, name)}: {name}", name, each)
        if name not in ("names", "on_busy")
        else each
        for name, each in fields.items()
    }


def _entries(place: str, name: str, values: Any) -> Any:
    """Read the texts that stand for None and for pairs."""

    def entry(place: str, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if ":" in value:
            return (read_points if name == "penalties" else read_chances)(place, value)
        return None if value.strip().lower() == NOTHING else value

    if isinstance(values, list):
        return [entry(f"{place}: node {node}", each) for node, each in enumerate(values)]
    return values if ":" in str(values) else entry(place, values)


def _cell(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [*map(list, value.items())]
    if value and isinstance(value, list) and all(isinstance(each, list) for each in value):
        return " ".join(":".join(map(str, pair)) for pair in value)
    return number_text(value) if isinstance(value, float) else "" if value is None else str(value)


def _by_node(path: Path, key: str, nodes: Any, version: int) -> dict[str, Any]:
    """Entries are read as the rows of a table, so their keys are a table's headers."""
    if isinstance(nodes, dict) and all(isinstance(each, dict) for each in nodes.values()):
        nodes = [{"name": name} | each for name, each in nodes.items()]
    listed = isinstance(nodes, list) and 0 < len(nodes) <= MAX_NODES
    if not listed or not all(isinstance(each, dict) for each in nodes):
        raise InputError(
            f"{path}: {key} must list 1 to {MAX_NODES:,} nodes, each with its processing_time, "
            f"not {show(nodes)}"
        )
    header = list(dict.fromkeys(name for node in nodes for name in node))
    columns = locate(str(path), header, node_columns())
    if "processing_time" not in columns:
        raise InputError(f"{path}: the {key} have no 'processing_time', only {show(header)}")
    rows = [(row, [_cell(node.get(name)) for name in header]) for row, node in enumerate(nodes)]
    return table_fields(Table(str(path), ",", header, columns, rows, "node"), True, version)[0]
