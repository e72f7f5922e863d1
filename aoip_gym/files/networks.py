"""Network files: a table of nodes, or TOML or JSON with a list per field or an entry per node."""

import dataclasses
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from aoip_gym.files import writing
from aoip_gym.files.headers import locate
from aoip_gym.files.node_columns import HEADINGS
from aoip_gym.files.node_tables import table_fields
from aoip_gym.files.numbers import number_text, points_text, read_chances, read_levels, read_points
from aoip_gym.files.sheets import Sheet
from aoip_gym.files.tables import HeadedTable, read_table
from aoip_gym.files.text import (
    checked_fields,
    parse_json,
    place_of,
    read_text,
    refuse_other_formats,
)
from aoip_gym.network import Network, fields_of, format_version_of
from aoip_gym.network.fields import FIELDS, MAX_NODES, NETWORK_FIELDS, NODE_FIELDS
from aoip_gym.support.checks import InputError, choice, show
from aoip_gym.support.paths import PathLike

SUFFIXES = (".csv", ".tsv", ".toml", ".json")

_LISTS = ("nodes", "node", "sensors", "sensor")
_NOTHING = "none"  # How a file spells None.
_PAIR_READERS: dict[str, Any] = {"penalty": read_points, "levels": read_levels}


def read_network(path: Path, encoding: str | None = None) -> Network:
    """Read a network file. Any suffix but .toml and .json means a table or a workbook."""
    text = ""
    places: list[str] = []
    if path.suffix.lower() in (".toml", ".json"):
        text = read_text(path, encoding)
        fields = _document_fields(path, text, _parsed(path, text))
    else:
        table = read_table(path, encoding, HEADINGS, ["processing_time"], MAX_NODES)
        fields, places = table_fields(table)
    try:
        return Network(**fields)
    except InputError as error:
        field = next((name for name in fields if name in str(error)[:40]), "")
        node = re.match(r"\w+: node (\d+)", str(error))
        place = places[int(node[1])] if node and places else place_of(path, text, field)
        raise InputError(f"{place}: {error}") from None


def _parsed(path: Path, text: str) -> Any:
    try:
        return tomllib.loads(text) if path.suffix.lower() == ".toml" else parse_json(path, text)
    except (tomllib.TOMLDecodeError, RecursionError, InputError) as error:
        refuse_other_formats(path, text)
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _document_fields(path: Path, text: str, document: Any) -> dict[str, Any]:
    if isinstance(document, list) and document and isinstance(document[0], dict):
        document = {"nodes": document}
    keys = document if isinstance(document, dict) else ()
    if "cycle" in keys:
        raise InputError(f"{path} holds a schedule, not a network; give it as --schedule")
    first, *optional = (field.name for field in dataclasses.fields(Network))
    required = next((each for each in (first, *_LISTS) if each in keys), first)
    fields = checked_fields(path, text, document, required, optional)
    own: dict[str, Any] = {}
    if required != first:
        nodes = fields.pop(required)
        stated = int(float(document.get(writing.VERSION_KEY, 1)))
        version = max([stated, *(FIELDS[name].version for name in fields)])
        own, _ = table_fields(_table_of(path, required, nodes, version), sparse=True)
    if twice := own.keys() & fields.keys():
        name = min(twice)
        raise InputError(f"{place_of(path, text, name)}: {name} is given in the nodes too")
    for name, values in fields.items():
        own[name] = _entries(f"{place_of(path, text, name)}: {name}", FIELDS[name].kind, values)
    return own


def _entries(place: str, kind: str, values: Any) -> Any:
    """Read the texts that stand for None and for pairs."""

    def entry(place: str, value: Any) -> Any:
        if not isinstance(value, str) or kind in ("text", "choice"):
            return value
        if ":" in value:
            return _PAIR_READERS.get(kind, read_chances)(place, value)
        return None if value.strip().lower() == _NOTHING else value

    if isinstance(values, list):
        return [entry(f"{place}: node {node}", each) for node, each in enumerate(values)]
    return values if ":" in str(values) and kind != "levels" else entry(place, values)


def _table_of(path: Path, key: str, nodes: Any, version: int) -> HeadedTable:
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
    columns = locate(str(path), header, HEADINGS)
    if "processing_time" not in columns:
        raise InputError(f"{path}: the {key} have no 'processing_time', only {show(header)}")
    rows = [(row, [_cell(node.get(name)) for name in header]) for row, node in enumerate(nodes)]
    return HeadedTable(Sheet(str(path), "", "node"), ",", header, columns, rows, version)


def _cell(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [*map(list, value.items())]
    if value and isinstance(value, list) and all(isinstance(each, list) for each in value):
        return " ".join(":".join(map(str, pair)) for pair in value)
    if value is None:
        return ""
    return number_text(value) if isinstance(value, float) else str(value)


def _spelt(entry: Any) -> Any:
    """An entry for a format that has neither null nor pairs."""
    if entry is None:
        return _NOTHING
    return points_text(entry) if isinstance(entry, tuple) else entry


def save_network(network: Network, path: PathLike) -> None:
    """Write a network as CSV, TSV, TOML or JSON, as the path's suffix says."""
    if not isinstance(network, Network):
        raise InputError(f"save_network takes a Network and then a path, not {show(network)}")
    path = writing.expanded(path)
    fields = fields_of(network)
    version = format_version_of(network)
    suffix = choice("suffix", path.suffix.lower(), SUFFIXES)
    if suffix == ".json":
        writing.write_json(path, fields, version)
        return
    spelt = {name: [*map(_spelt, fields[name])] for name in NODE_FIELDS if name in fields}
    if suffix == ".toml":
        document = {writing.VERSION_KEY: version} | fields | spelt
        writing.write_bytes(path, tomli_w.dumps(document).encode())
        return
    names_first = sorted(spelt, key=lambda name: name != "names")
    shared = {
        field.column: str(fields[name]).lower() if field.kind == "truth" else fields[name]
        for name, field in NETWORK_FIELDS.items()
        if name in fields
    }
    rows = [
        {NODE_FIELDS[name].column: spelt[name][node] for name in names_first} | shared
        for node in range(len(network))
    ]
    writing.write_csv(path, rows, version)
